"""The attributes of the patient, the study and the scanner that the outputs carry."""

from pydicom import Dataset

from .attributes import checked

# These must be present but may be empty. Anonymisers often remove them.
TYPE_2 = (
    *("PatientID", "PatientName", "PatientBirthDate", "PatientSex", "AccessionNumber"),
    *("StudyID", "StudyDate", "StudyTime", "ReferringPhysicianName", "PositionReferenceIndicator"),
)
# Each is valid on its own. Those for animals and other calendars are not, and anonymisers fill them in all the same.
OPTIONAL = (
    *("IssuerOfPatientID", "IssuerOfPatientIDQualifiersSequence", "OtherPatientIDsSequence", "OtherPatientNames"),
    *("PatientBirthTime", "PatientAge", "PatientSize", "PatientWeight", "PatientComments", "AdditionalPatientHistory"),
    *("PatientIdentityRemoved", "DeidentificationMethod", "DeidentificationMethodCodeSequence"),
    *("QualityControlSubject", "StudyDescription", "ProcedureCodeSequence", "ReferencedStudySequence"),
    *("IssuerOfAccessionNumberSequence", "AdmissionID", "RequestingService", "PhysiciansOfRecord"),
    *("NameOfPhysiciansReadingStudy", "ClinicalTrialTimePointID"),
    *("Manufacturer", "ManufacturerModelName", "SoftwareVersions", "DeviceSerialNumber", "StationName"),
    *("InstitutionName", "InstitutionalDepartmentName", "InstitutionAddress", "AcquisitionDateTime"),
    *("LossyImageCompression", "LossyImageCompressionRatio", "LossyImageCompressionMethod"),
)
# A trial is named by all of the first three or not at all, and then the others must be present.
TRIAL = ("ClinicalTrialSponsorName", "ClinicalTrialProtocolID", "ClinicalTrialSubjectID")
TRIAL_TYPE_2 = ("ClinicalTrialProtocolName", "ClinicalTrialSiteID", "ClinicalTrialSiteName")
COPIED = (*TYPE_2, *OPTIONAL, *TRIAL, *TRIAL_TYPE_2)


def copied(source: Dataset, changes: dict[str, str]) -> Dataset:
    """Valid copies. `changes` gets what was done to each attribute that was not valid."""
    shared = Dataset()
    for keyword in COPIED:
        try:
            element, intact = checked(source[keyword]) if keyword in source else (None, keyword not in TYPE_2)
        except Exception:  # pydicom parses a value on first use, and raises nearly any type
            element, intact = None, False
        if element is not None:
            shared.add(element)
        if not intact:
            changes[keyword] = "left empty" if element is None else "repaired"

    if not (in_trial := all(keyword in shared for keyword in TRIAL)):
        changes |= {keyword: "left empty" for keyword in (*TRIAL, *TRIAL_TYPE_2) if shared.pop(keyword, None)}
    for keyword in (*TYPE_2, *TRIAL_TYPE_2 * in_trial):
        shared.setdefault(keyword, "")
    method_given = "DeidentificationMethod" in shared or "DeidentificationMethodCodeSequence" in shared
    if shared.get("PatientIdentityRemoved") == "YES" and not method_given:
        shared.DeidentificationMethod, changes["DeidentificationMethod"] = "Not stated", "repaired"
    return shared
