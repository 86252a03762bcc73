from jaxorbit.cli import main

main()
