"""Writes through the sidecar with opensearch-py's bulk helpers, and prints the client's own tally."""

import json
import sys
from collections import Counter

from opensearchpy import OpenSearch, helpers

client = OpenSearch(sys.argv[1], http_compress=True, timeout=120)
tally = Counter()


def actions(prefix):
    for n in range(600):
        target = {"_index": "python", "_id": f"{prefix}{n % 500}"}
        if n % 50 == 7:
            yield {"_op_type": "delete", **target}
        else:
            yield {"_op_type": "create", **target, "n": "text" if n % 20 == 3 else n}


def note(item):
    ((operation, result),) = item.items()
    reason = result["error"]["type"] if "error" in result else result["result"]
    outcome = "client_error" if "error" in result else "success"
    tally[f"{operation} python {result['status']} {outcome} {reason}"] += 1


client.indices.create(index="python", body={"mappings": {"properties": {"n": {"type": "long"}}}})
options = {"chunk_size": 100, "raise_on_error": False}
for _, item in helpers.streaming_bulk(client, actions("s"), **options):
    note(item)
for _, item in helpers.parallel_bulk(client, actions("p"), thread_count=3, **options):
    note(item)
created, _ = helpers.bulk(client, ({"_index": "python", "n": n} for n in range(250)), chunk_size=100)
tally["index python 201 success created"] += created
print(json.dumps(tally))
