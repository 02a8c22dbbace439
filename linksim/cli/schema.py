"""`linksim schema`"""

import json


def schema() -> None:
    """Print the JSON Schema of the scenario file, for editors."""
    from linksim.scenario.messages import json_schema

    print(
        json.dumps(
            {"$schema": "https://json-schema.org/draft/2020-12/schema", **json_schema()}, indent=1
        )
    )
