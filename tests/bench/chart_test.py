"""The names of matrices stay text in the chart."""

import unittest
from pathlib import Path
from xml.etree import ElementTree

import chart
from matrices import Matrix


class ChartTest(unittest.TestCase):
    def test_names_stay_text(self) -> None:
        shown = {
            "</text><script>a()</script>": "</text><script>a()</script>",
            "a & 'b' \"c\" ]]>": "a & 'b' \"c\" ]]>",
            "bell\a \x1b[2J \udcff \u202e \ufffe é": "bell? ?[2J ? ? ? é",
        }
        picture = chart.draw({Matrix(name, Path(), Path(), 1, 2): [] for name in shown})
        elements = list(ElementTree.fromstring(picture.encode()).iter())
        self.assertLessEqual(set(shown.values()), {element.text for element in elements})
        kinds = {element.tag.partition("}")[2] for element in elements}
        self.assertEqual(kinds, {"svg", "rect", "text", "circle", "path"})


if __name__ == "__main__":
    unittest.main()
