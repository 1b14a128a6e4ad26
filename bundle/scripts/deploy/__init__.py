"""The MONAI Deploy application: a DICOM study in, a segmentation and a structured report out."""
