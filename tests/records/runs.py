"""Synthetic runs, composed by event-model."""

import uuid

import event_model
import numpy as np


def _key(value):
    if isinstance(value, np.ndarray):
        return {"dtype": "array", "shape": list(value.shape), "source": "test"}
    return {
        "dtype": "string" if isinstance(value, str) else "number",
        "shape": [],
        "source": "test",
    }


def compose(streams=None, *, status="success", reason="", uid=None, **metadata):
    """A run's documents, from {stream: [readings of each event]}. No status, no stop."""
    streams = {"primary": [{"x": 1.5}, {"x": 2.5}]} if streams is None else streams
    run = event_model.compose_run(uid=uid, metadata=metadata, validate=False)
    documents = [("start", run.start_doc)]
    for name, rows in streams.items():
        keys = {key: _key(value) for key, value in rows[0].items()}
        stream = run.compose_descriptor(name=name, data_keys=keys, validate=False)
        documents.append(("descriptor", stream.descriptor_doc))
        for row in rows:
            times = dict.fromkeys(row, 1.0)
            event = stream.compose_event(data=row, timestamps=times, validate=False)
            documents.append(("event", event))
    if status:
        stop = run.compose_stop(exit_status=status, reason=reason, validate=False)
        documents.append(("stop", stop))
    return documents


def ours(stage="detector", id=None):
    return {"stage": stage, "id": id or str(uuid.uuid4()), "simulated": True}


def save(store, *runs, feed_catalog=False):
    """Write the runs, and return their uids."""
    with store.writer(feed_catalog=feed_catalog) as write:
        for documents in runs:
            for name, doc in documents:
                write(name, doc)
    return [documents[0][1]["uid"] for documents in runs]


def journal_of(store, uid):
    (path,) = store.path.glob(f"journal/*/*{uid}*.jsonl")
    return path
