"""What tests/slow/openapi.test.ts changes in schemathesis's requests, and notes of the answers."""

import os

import schemathesis
from schemathesis.core.failures import AcceptedNegativeData

SEEDED_JOBS = int(os.environ["SEEDED_JOBS"])
SEEDED_GROUP = os.environ["SEEDED_GROUP"]
# The last two jobs are never cancelled, so that these routes always have one to work on.
OWN_JOB = {
    "PATCH /jobs/{id}": SEEDED_JOBS,
    "POST /jobs/{id}/hold": SEEDED_JOBS - 1,
    "POST /jobs/{id}/release": SEEDED_JOBS - 1,
}
# Their objects need no key, so the daemon takes an empty list for one, as release 1.0.0 did.
LENIENT_KEYS = {"job", "change", "notifications", "soft_limits"}

answers = open(os.environ["ANSWERS_FILE"], "w", buffering=1)


def seeded_id(value, route):
    """Few random ids are a job's, so most are turned into one that is."""
    if type(value) is not int or not 0 <= value < 2**32:
        return value
    if value % 7 == 6:
        return min(value + SEEDED_JOBS, 2**32 - 1)
    return OWN_JOB.get(route, 1 + value % (SEEDED_JOBS - 2))


def use_seeded_jobs(case, route):
    path = case.path_parameters or {}
    if "id" in path:
        path["id"] = seeded_id(path["id"], route)
    group = str(path.get("group"))
    if len(group) == len(SEEDED_GROUP) and group[0] < "8":
        path["group"] = SEEDED_GROUP
    if isinstance(case.body, dict) and isinstance(case.body.get("ids"), list):
        case.body["ids"] = [seeded_id(each, route) for each in case.body["ids"]]


@schemathesis.hook
def before_call(context, case, kwargs):
    route = case.operation.label
    use_seeded_jobs(case, route)
    query = case.query or {}
    body = case.body if isinstance(case.body, dict) else None

    # No job ever starts, so each long poll would take its whole time.
    if route == "GET /jobs/{id}/turn":
        given = query.get("timeout_ms")
        first = given[0] if isinstance(given, list) and given else given
        if str(first).isdigit() and int(first) < 2**53:
            query["timeout_ms"] = 1
    if route == "POST /jobs/wait" and body is not None:
        if type(body.get("timeout_ms", 0)) in (int, float):
            body["timeout_ms"] = 1

    # The ended jobs are the only ones with logs.
    if route == "POST /prune" and body is not None and body.get("dry_run", False) is False:
        body["dry_run"] = True


@schemathesis.hook
def after_call(context, case, response):
    print(case.method.upper(), case.operation.path, response.status_code, file=answers)


def has_empty_list_for_object(value):
    if isinstance(value, list):
        return any(item == [] or has_empty_list_for_object(item) for item in value)
    if isinstance(value, dict):
        return any(
            (key in LENIENT_KEYS and inner == []) or has_empty_list_for_object(inner)
            for key, inner in value.items()
        )
    return False


@schemathesis.hook
def filter_failure(context, failure, case, response):
    """True keeps the failure."""
    return not (isinstance(failure, AcceptedNegativeData) and has_empty_list_for_object(case.body))
