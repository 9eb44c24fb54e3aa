"""From base weights to calibrated ones: nonresponse, controls and calibration."""
