"""Labels that a browser, a spreadsheet, XML or a plotting library would like to interpret."""

FORMULAS = ["=1+1", "+SUM(A1)", "-2+3", "@cmd", " =A1"]
HOSTILE = [
    *FORMULAS,
    "</script><script>document.title='ran'</script>",
    "<img src=x onerror=\"document.title='ran'\">",
    "<!-- {{ 7 * 7 }} &amp; ]]>",
    "$x^$ \\frac %s",
    'say "a",\nthen; b\tc',
    "007",
    "NA",
    "-5",
    "1234567890123456789",
    "盗窃 שלום 🙂",
]
