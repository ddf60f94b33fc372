"""What a scorer does through the API."""

from service.servers import answered


def scored_night(server, *files, **fields):
    """The night's route, once it has left the queue."""
    return f"/v1/nights/{server.settled(server.keep(*files, **fields))['id']}"


def event(onset_s, duration_s=15, kind="obstructive"):
    return {"onset_s": onset_s, "duration_s": duration_s, "kind": kind}


def span(onset_s, duration_s, reason="artefact"):
    return {"onset_s": onset_s, "duration_s": duration_s, "reason": reason}


def put(server, route, **changes):
    """The response to saving the current scoring with these fields replaced."""
    read = server.http.get(f"{route}/scoring")
    body = {name: answered(read)[name] for name in ("events", "excluded")} | changes
    return server.http.put(
        f"{route}/scoring", json=body, headers={"If-Match": read.headers["etag"]}
    )


def save(server, route, **changes):
    return answered(put(server, route, **changes))


def sign(server, route, name="Ada Scorer", **more):
    return answered(server.http.post(f"{route}/sign", json={"name": name, **more}))
