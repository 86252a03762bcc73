"""What a resumed job trusts."""

import os

import numpy as np
import pytest
from reference import ISS_TLE

import jaxorbit as jo
from jaxorbit.cli._job.store import Store, fingerprint


def test_a_chunk_that_is_cut_short_is_done_again(tmp_path):
    store = Store(tmp_path / "out.npz", "job")
    store.save(0, {"states": np.ones(1000)})
    assert store.has(0)
    os.truncate(next(store.folder.iterdir()), 4000)
    with pytest.warns(jo.JaxorbitWarning, match="done again"):
        assert not store.has(0)


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="needs pipes with names")
def test_what_came_through_a_pipe_is_part_of_the_job():
    def job(text):
        reader, writer = os.pipe()
        os.write(writer, text.encode())
        os.close(writer)
        with jo.io.digests_of_reads() as texts:
            jo.io.Source(f"/dev/fd/{reader}")
        known = fingerprint("options", texts, [f"/dev/fd/{reader}"])
        os.close(reader)
        return known

    assert job(ISS_TLE) == job(ISS_TLE) != job(ISS_TLE.replace("ZARYA", "OTHER"))
