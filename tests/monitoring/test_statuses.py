import pems


def test_healthy_days_after_a_passed_test_are_quality_assured(unit):
    values = pems.predict(unit.model_file, unit.later, certificates=unit.certificate_file).values
    running = values[unit.later["Gas"] > 5]
    assert (running["status"] == "ok").mean() > 0.97
