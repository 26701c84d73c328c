import json

import kfp
import pytest

from tests.kubeflow.fake_api import FakeApi
from tests.kubeflow.packages import Package


@pytest.fixture
def api():
    server = FakeApi()
    yield server
    server.close()


@pytest.fixture
def schedule(project, api):
    def call(cron="0 3 * * *", **options):
        return project.fcn("kubeflow schedule", "--json", "--host", api.host, "--cron", cron, **options)

    return call


def status_of(result):
    return json.loads(result.stdout)["status"]


def test_submit_starts_the_compiled_package(project, api):
    started = project.json("kubeflow submit", "--host", api.host, kubeflow__service_account="trainer")
    project.fcn("kubeflow submit", "--date=2026-01-05", "--force", kubeflow__host=api.host + "/")
    (experiment,), (first, second) = api.experiments, api.runs
    assert started == {"run_id": first["run_id"], "url": f"{api.host}/#/runs/details/{first['run_id']}"}
    assert (first["experiment_id"], first["service_account"]) == (experiment["experiment_id"], "trainer")
    assert [run["runtime_config"]["parameters"] for run in api.runs] == [{"date": ""}, {"date": "2026-01-05"}]

    sent, forced = (
        Package(run["pipeline_spec"]["pipeline_spec"], run["pipeline_spec"]["platform_spec"])
        for run in (first, second)
    )
    compiled = Package.compile(project)
    assert (sent.spec, sent.platform) == (compiled.spec, compiled.platform)
    assert (sent.constants("Plan")["force"], forced.constants("Plan")["force"]) == (False, True)


@pytest.mark.parametrize("command", ["run", "kubeflow submit"])
def test_a_date_is_refused_with_fixed_files(project, api, command):
    fixed = {"data__logs": "null", "data__train": "train.csv", "kubeflow__host": api.host}
    assert "Leave the date out" in project.fcn(command, "--date=2026-01-05", exit_code=2, **fixed).stderr
    assert not api.runs


def test_a_schedule_is_updated_and_never_doubled(api, schedule):
    assert status_of(schedule()) == "created"
    (first,) = api.recurring_runs
    assert first["trigger"] == {"cron_schedule": {"cron": "0 0 3 * * *"}}
    assert (int(first["max_concurrency"]), first["no_catchup"], first["mode"]) == (1, True, "ENABLE")
    assert first["runtime_config"]["parameters"] == {"date": ""}
    assert status_of(schedule()) == "unchanged"
    assert api.recurring_runs == [first]

    assert status_of(schedule("30 4 * * 1-5")) == "updated"
    assert status_of(schedule("30 4 * * 1-5", training__seed=5)) == "updated"
    (current,) = api.recurring_runs
    assert current["trigger"] == {"cron_schedule": {"cron": "0 30 4 * * 1-5"}}
    settings = Package(current["pipeline_spec"]["pipeline_spec"]).constants("Plan")["settings"]
    assert json.loads(settings)["training"]["seed"] == 5

    current["status"] = "DISABLED"
    assert status_of(schedule("30 4 * * 1-5", training__seed=5)) == "updated"
    assert [run["status"] for run in api.recurring_runs] == ["ENABLED"]


def test_other_schedules_are_left_alone(api, schedule):
    schedule()
    api.recurring_runs.insert(0, api.recurring_runs[0] | {"recurring_run_id": "1", "display_name": "mine"})
    schedule(name="other")
    schedule("@daily")
    assert sorted(run["display_name"] for run in api.recurring_runs) == ["fcn Ads_v2", "fcn other", "mine"]


def test_a_failed_update_loses_no_schedule_and_the_same_command_mends_it(api, schedule):
    schedule()
    before = list(api.recurring_runs)
    assert "not a supported format" in schedule("61 3 * * *", exit_code=2).stderr
    assert api.recurring_runs == before
    api.broken = "delete_recurring_run"
    assert "the database is down" in schedule("0 4 * * *", exit_code=1).stderr
    api.broken = None
    assert status_of(schedule("0 4 * * *")) == "updated"
    assert [run["trigger"]["cron_schedule"]["cron"] for run in api.recurring_runs] == ["0 0 4 * * *"]


@pytest.mark.parametrize("cron", ["daily", "0 3 * *", "0 0 3 * * *", "0 3 * * * fcn run", ""])
def test_cron_is_crontabs(api, schedule, cron):
    assert "five fields" in schedule(cron, exit_code=2).stderr
    assert not api.authorizations


def test_only_the_given_token_is_sent(project, api, tmp_path, monkeypatch):
    context = {"namespace": "", "client_authentication_header_name": "Authorization"}
    (tmp_path / "context").write_text(json.dumps(context | {"client_authentication_header_value": "found"}))
    monkeypatch.setattr(kfp.Client, "_LOCAL_KFP_CONTEXT", str(tmp_path / "context"))
    api.token = "made-up"
    assert "--token-file" in project.fcn("kubeflow submit", "--host", api.host, exit_code=2).stderr
    assert api.authorizations == {None}
    (tmp_path / "token").write_text("made-up\n")
    project.fcn("kubeflow submit", "--host", api.host, "--token-file", tmp_path / "token")
    assert len(api.runs) == 1


def test_several_users_need_a_namespace(api, schedule):
    api.multi_user = True
    assert "kubeflow.namespace" in schedule(exit_code=2).stderr
    schedule(kubeflow__namespace="ads")
    assert [experiment["namespace"] for experiment in api.experiments] == ["ads"]


def test_a_host_that_is_missing_wrong_or_down(project, api):
    assert "--host" in project.fcn("kubeflow submit", exit_code=2).stderr
    assert "404" in project.fcn("kubeflow submit", "--host", f"{api.host}/other", exit_code=1).stderr
    api.login_page = True
    assert "login page" in project.fcn("kubeflow submit", "--host", api.host, exit_code=2).stderr
    api.close()
    assert "cannot be reached" in project.fcn("kubeflow submit", "--host", api.host, exit_code=1).stderr
