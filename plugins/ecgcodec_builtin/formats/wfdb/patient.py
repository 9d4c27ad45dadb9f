"""What a header's comments say of the patient, in the styles of PhysioNet's databases."""

import re
from collections.abc import Sequence

from ecgcodec.recording import Patient
from ecgcodec_builtin.formats.shared.patients import patient_of, years_of

# MIT-BIH's first comment is "69 M 1085 1629 x1": age, sex, tape, recorder and playback speed.
_MIT_BIH = re.compile(r"(-?\d{1,3}|\?) +([MF])(?:\s|$)")
# A key starts its line or follows another key's value: "Age: 47  Sex: M", "<age>: 51 <sex>: F".
_PAIRS = re.compile(r"(?:^|(?<=\s\s)|(?=<)|(?<=[\d?]\s))<?(age|sex|gender)>? ?[:=] ?(\S*)", re.I)
_AGE = re.compile(r"(\d+(?:\.\d+)?)([a-z]*)[,;]?", re.I)
# MIMIC-IV has "subject_id 10014354" and "<subject_id>: 10014354", and INCART "patient 1".
_ID = re.compile(r"<?(?:subject|patient)(?:[_ ]?id>?[:=\s]\s*(\S+)|>?[:=\s]\s*(\S*\d\S*))", re.I)


def patient_in(comments: Sequence[str]) -> Patient:
    stated: dict[str, str] = {}
    for comment in (comment[:200] for comment in comments):
        for key, value in _PAIRS.findall(comment):
            stated.setdefault("age" if key.lower() == "age" else "sex", value)
        if named := _ID.fullmatch(comment):
            stated.setdefault("id", named[1] or named[2])
    if comments and (first := _MIT_BIH.match(comments[0])):
        stated = {"age": first[1], "sex": first[2]} | stated
    age = _AGE.fullmatch(stated.get("age", ""))
    return patient_of(
        id=stated.get("id", ""),
        sex=stated.get("sex", "").rstrip(",;"),
        age_years=years_of(age[1], age[2]) if age else None,
    )
