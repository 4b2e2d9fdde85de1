"""Mock PS-16 tests on data that a model has not seen, with the plant's analyser as the reference method."""

from pems.development.rehearsal.mock_tests import Rehearsal as Rehearsal, rehearse as rehearse
