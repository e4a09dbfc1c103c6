import pytest

from cohem.studies.jobs import PointsFailed
from cohem.studies.reproduction import reproduction_study


def test_the_full_run_has_the_papers_sizes_and_settings():
    jobs = reproduction_study().jobs
    points = {job.label: job.work.args[0] for job in jobs if job.label.startswith("sizes")}
    for houses in (5, 10, 50, 90, 170, 210, 400):
        _, changes, settings = points[f"sizes, houses={houses}, method=paper"]
        assert changes.busy_requests == "drop"
        assert settings.model_dump(exclude_defaults=True) == {"method": "paper"}
    assert sum(job.label.startswith("two houses") for job in jobs) == 20
    assert not {job.key for job in jobs} & {job.key for job in reproduction_study(True).jobs}


def test_a_failed_point_gives_no_verdict():
    study = reproduction_study(quick=True)
    with pytest.raises(PointsFailed, match="houses=5, method=paper failed: no memory; run again"):
        study.gather([{"error": "no memory"}] * len(study.jobs))
