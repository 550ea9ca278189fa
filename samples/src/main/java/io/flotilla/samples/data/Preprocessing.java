package io.flotilla.samples.data;

import java.util.List;
import java.util.function.UnaryOperator;
import org.tensorflow.ConcreteFunction;
import org.tensorflow.Operand;
import org.tensorflow.Signature;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Sum;
import org.tensorflow.op.image.DecodeImage;
import org.tensorflow.op.image.ResizeBilinear;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TInt32;
import org.tensorflow.types.TInt64;
import org.tensorflow.types.TString;
import org.tensorflow.types.TUint8;
import org.tensorflow.types.family.TType;

/**
 * How an image file becomes the square of bytes that a network takes. Testing and the exported
 * model both use it, so they see a picture alike.
 *
 * @param channels 1 for grey, or 3 for RGB
 * @param crops whether only a part of the picture is taken, as for a network that trains on parts
 */
public record Preprocessing(int side, int channels, boolean crops) {
  static final List<Class<? extends TType>> PIXELS = List.of(TUint8.class);

  /** Puts TensorFlow's error for a file that it could not decode into one line. */
  public static String whyUnreadable(String file, RuntimeException error) {
    String reason = String.valueOf(error.getMessage()).replaceAll("\\{\\{.*?}}", "").strip();
    return "The image %s cannot be read: %s".formatted(file, reason.lines().findFirst().orElse(""));
  }

  /** Returns the shape of a batch. */
  public Shape batchShape() {
    return Shape.of(-1, side, side, channels);
  }

  /** Returns the images in a vector of files' contents. */
  public Operand<TUint8> batch(Ops tf, Operand<TString> contents) {
    Operand<?> dataset = tf.data.tensorSliceDataset(List.of(contents), List.of(Shape.scalar()));
    try (ConcreteFunction prepare = ConcreteFunction.create(this::prepare)) {
      dataset =
          tf.data.mapDataset(dataset, List.of(), prepare, PIXELS, List.of(batchShape().tail()));
    }
    List<Shape> shapes = List.of(batchShape());
    dataset =
        tf.data.batchDataset(
            dataset, tf.size(contents, TInt64.class), tf.constant(false), PIXELS, shapes);
    return tf.data
        .datasetToSingleElement(dataset, PIXELS, shapes)
        .components()
        .get(0)
        .expect(TUint8.class);
  }

  /** Returns the image in one file's contents. */
  Operand<TUint8> image(Ops tf, Operand<TString> contents) {
    return image(tf, contents, whole -> crops ? middle(tf, whole) : whole);
  }

  /** Returns a chosen part of the image in one file's contents. */
  Operand<TUint8> image(Ops tf, Operand<TString> contents, UnaryOperator<Operand<TUint8>> part) {
    // The decoder goes by the file's first bytes, and turns grey, CMYK and RGBA into RGB.
    Operand<TUint8> whole =
        tf.image.decodeImage(
            contents, TUint8.class, DecodeImage.channels(3L).expandAnimations(false));
    Operand<TFloat32> scaled =
        tf.image.resizeBilinear(
            tf.expandDims(part.apply(whole), tf.constant(0)),
            tf.array(side, side),
            ResizeBilinear.halfPixelCenters(true));
    if (channels == 1) {
      Operand<TFloat32> luma = tf.math.mul(scaled, tf.array(0.299f, 0.587f, 0.114f));
      scaled = tf.sum(luma, tf.constant(3), Sum.keepDims(true));
    }
    return tf.dtypes.cast(
        tf.reshape(tf.math.round(scaled), tf.array(side, side, channels)), TUint8.class);
  }

  private Signature prepare(Ops tf) {
    Operand<TString> contents = tf.placeholder(TString.class);
    return Signature.builder().input("file", contents).output("image", image(tf, contents)).build();
  }

  /** Takes the square whose side is seven eighths of the shorter one, as 224 is of 256. */
  private static Operand<TUint8> middle(Ops tf, Operand<TUint8> image) {
    Operand<TInt32> sides = tf.slice(tf.shape(image), tf.array(0), tf.array(2));
    Operand<TInt32> shorter = tf.min(sides, tf.constant(0));
    Operand<TInt32> length = tf.math.sub(shorter, tf.math.floorDiv(shorter, tf.constant(8)));
    Operand<TInt32> corner = tf.math.floorDiv(tf.math.sub(sides, length), tf.constant(2));
    return tf.slice(
        image,
        tf.concat(List.of(corner, tf.array(0)), tf.constant(0)),
        tf.stack(List.of(length, length, tf.constant(3))));
  }
}
