"""The CCSDS messages: OEM, OPM, OMM, CDM and TDM."""
