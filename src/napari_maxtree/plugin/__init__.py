"""The napari plugin. A folder holds each dock beside its models, which know no Qt."""
