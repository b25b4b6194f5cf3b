"""The examples of `/docs`, tried from top to bottom on the market of `requited demo`."""

from requited_offline import fit
from requited_offline.generated import RULES, GeneratedMarket
from tests.support.in_process import serving_in_process


def test_every_example_works(tmp_path):
    market = GeneratedMarket.of((100, 40))
    fit(market.events((5, 5)), market.users(), rule=RULES, factors=0, beta=1, models=tmp_path).close()
    with serving_in_process(tmp_path) as http:
        spec, statuses = http.get("/openapi.json").json(), {}

        def example(schema):
            if "$ref" in schema:
                return example(spec["components"]["schemas"][schema["$ref"].rpartition("/")[2]])
            return [example(schema["items"])] if "items" in schema else schema["examples"][0]

        for path, operations in spec["paths"].items():
            for method, operation in operations.items():
                given = {"path": {}, "query": {}}
                for parameter in operation.get("parameters", ()):
                    if parameter["required"]:
                        given[parameter["in"]][parameter["name"]] = example(parameter["schema"])
                body = operation.get("requestBody")
                body = body and example(body["content"]["application/json"]["schema"])
                if path != "/simulate":  # It is slow, and names nobody.
                    answer = http.request(
                        method, path.format(**given["path"]), params=given["query"], json=body
                    )
                    statuses[method, path] = answer.is_success and not (
                        answer.text and '"errors":{"' in answer.text
                    )
        assert len(statuses) > 20
        assert [route for route, is_success in statuses.items() if not is_success] == []
