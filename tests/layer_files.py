"""Opening and saving layers as napari's File menu does."""

from napari.layers import Labels, Layer

from napari_maxtree.plugin.files import reader, writer


def opened(viewer, path):
    return [viewer.add_layer(Layer.create(*each)) for each in reader.read(str(path))]


def save(layer, path):
    write = writer.write_labels_layer if isinstance(layer, Labels) else writer.write_image_layer
    write(str(path), *layer.as_layer_data_tuple()[:2])
    return path
