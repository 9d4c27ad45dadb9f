"""What each format says of its patient."""

import datetime as dt

import pytest

import ecgcodec
import sources
from ecgcodec.recording import Patient
from ecgcodec.registry import FormatPlugin, resolve
from ecgcodec.sources.formats import as_stored

BORN = dt.date(1951, 5, 2)
JANE = Patient(id="P1", name="Jane Doe", birth_date=BORN, age_years=69, sex="F")


def patient_of(path):
    envelope = as_stored(ecgcodec.read(path).envelope)
    return resolve(FormatPlugin, envelope.format).worker.patient(envelope)


def edited(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new))
    return path


@pytest.mark.parametrize("kind", ["edf", "ishne", "philips", "cardiosoft", "schiller"])
def test_age_is_that_at_the_start_of_the_recording(kind, tmp_path):
    assert patient_of(sources.SAMPLES[kind](tmp_path)) == JANE


@pytest.mark.parametrize(
    ("comments", "expected"),
    [
        ("69 M 1085 1629 x1\n# Aldomet", Patient(age_years=69, sex="M")),
        ("-1 F 742 654 x1", Patient(sex="F")),
        ("Age: 74\n#Sex: Female\n#Dx: 59118001", Patient(age_years=74, sex="F")),
        ("Age: NaN\n#Sex: Unknown", Patient()),
        ("Age: 300\n#Sex: Male", Patient(sex="M")),
        ("age: 81\n# sex: female\n# Dosage: 30 mg", Patient(age_years=81, sex="F")),
        ("Age: 47  Sex: M", Patient(age_years=47, sex="M")),
        ("<age>: 65 <sex>: F <diagnoses>\n# patient 1", Patient(id="1", age_years=65, sex="F")),
        ("<age>: ?? <sex>: ?", Patient()),
        ("<subject_id>: 007", Patient(id="007")),
        ("subject_id 12\n# hadm_id 34", Patient(id="12")),
        ("Gestational age: 38\n# Patient died\n# Sleep stage: 2", Patient()),
    ],
)
def test_wfdb_comments_are_read_in_the_style_of_each_database(comments, expected, tmp_path):
    (tmp_path / "r.dat").write_bytes(bytes(20))
    (tmp_path / "r.hea").write_text(f"r 1 250 10\nr.dat 16\n# {comments}\n")
    assert patient_of(tmp_path / "r.hea") == expected


@pytest.mark.parametrize(
    ("field", "expected"),
    [
        ("X X X X", Patient()),
        ("", Patient()),
        ("X", Patient()),
        ("--- X X ***", Patient()),
        ("Bed 4, ward B", Patient(id="Bed 4, ward B")),
        ("P1 M 31-FEB-1951 X", Patient(id="P1", sex="M")),
        ("X X 01-JAN-1900 X", Patient(birth_date=dt.date(1900, 1, 1))),
    ],
)
def test_edf_field_has_subfields_or_is_the_id(field, expected, tmp_path):
    old = b"P1 F 02-MAY-1951 Jane_Doe"
    path = edited(sources.edf(tmp_path), old, field.encode().ljust(len(old)))
    assert patient_of(path) == expected


@pytest.mark.parametrize(("age", "years"), [("", 69), ("018M", 1.5), ("070Y", 70), ("old", 69)])
def test_dicom_age_is_stated_or_counted(age, years, tmp_path):
    name = sources.dicom_element(0x00100010, "PN", "Doe^Jane")
    values = [(0x20, "LO", "P1"), (0x30, "DA", "19510502"), (0x40, "CS", "F"), (0x1010, "AS", age)]
    more = b"".join(sources.dicom_element(0x00100000 + tag, *rest) for tag, *rest in values)
    found = patient_of(edited(sources.dicom(tmp_path), name, name + more))
    assert found == Patient(id="P1", name="Jane Doe", birth_date=BORN, age_years=years, sex="F")


def test_muse_demographics_are_read(tmp_path):
    path = sources.muse(tmp_path)
    assert patient_of(path) == Patient(name="Doe")
    more = (
        b"<PatientID>P1</PatientID><PatientFirstName>Jane</PatientFirstName><Gender>FEMALE</Gender>"
        b"<DateofBirth>05-02-1951</DateofBirth><PatientAge>828</PatientAge><AgeUnits>MONTHS"
        b"</AgeUnits><PatientLastName>"
    )
    assert patient_of(edited(path, b"<PatientLastName>", more)) == JANE


def test_aecg_trial_subject_is_read(tmp_path):
    path = sources.aecg(tmp_path)
    assert patient_of(path) == Patient()
    more = (
        b'<subject><trialSubject><id root="1.2" extension="P1"/><subjectDemographicPerson><name>'
        b'<family>Doe</family><given>Jane</given></name><administrativeGenderCode code="F"/>'
        b'<birthTime value="19510502"/></subjectDemographicPerson></trialSubject></subject>'
    )
    assert patient_of(edited(path, b"</AnnotatedECG>", more + b"</AnnotatedECG>")) == JANE
