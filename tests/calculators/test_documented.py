import json
import re
from pathlib import Path


def test_the_documented_requests_give_the_documented_figures(vnb):
    text = (Path(__file__).parents[2] / "docs/calculators.md").read_text(encoding="utf-8")
    examples = re.findall(r"\$VFH(/\w+) --json '(.*?)'\n# (.*?)\n", text, re.DOTALL)
    assert len(examples) == 3
    for path, body, figures in examples:
        answer = vnb.send("POST", path, json=json.loads(body)).text
        for figure in figures.split(" … "):
            assert figure in answer
