package io.flotilla.samples.data;

import io.flotilla.internal.graph.Graphs;
import java.util.List;
import java.util.function.IntToLongFunction;
import org.jspecify.annotations.Nullable;
import org.tensorflow.ConcreteFunction;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Session;
import org.tensorflow.Signature;
import org.tensorflow.ndarray.NdArrays;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.ndarray.StdArrays;
import org.tensorflow.op.Ops;
import org.tensorflow.op.data.Iterator;
import org.tensorflow.op.image.DecodeImage;
import org.tensorflow.op.image.ResizeBilinear;
import org.tensorflow.op.image.StatelessSampleDistortedBoundingBox;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TInt32;
import org.tensorflow.types.TInt64;
import org.tensorflow.types.TString;
import org.tensorflow.types.TUint8;
import org.tensorflow.types.family.TType;

/** A tf.data pipeline that decodes, crops and scales image files on the CPU, two batches ahead. */
final class ImagePipeline implements AutoCloseable {
  private static final long BATCHES_AHEAD = 2;
  private static final List<Class<? extends TType>> PIXELS = List.of(TUint8.class);

  private final Graph graph = new Graph();
  private final Session session = Graphs.sessionOnHost(graph);
  private final Operand<?> next;

  /** With seeds, each image is cropped and flipped at random. With none, its middle is taken. */
  ImagePipeline(byte[][] files, int side, int batchSize, @Nullable IntToLongFunction seeds) {
    Ops tf = Ops.create(graph);
    Operand<TString> names = tf.placeholder(TString.class);
    Operand<TInt64> seedPairs = tf.placeholder(TInt64.class);
    Shape image = Shape.of(side, side, 3);
    List<Shape> batch = List.of(image.prepend(-1));
    Operand<?> dataset =
        tf.data.tensorSliceDataset(List.of(names, seedPairs), List.of(Shape.scalar(), Shape.of(2)));
    try (ConcreteFunction load = ConcreteFunction.create(f -> load(f, side, seeds != null))) {
      long threads = Runtime.getRuntime().availableProcessors();
      dataset =
          tf.data.parallelMapDataset(
              dataset, List.of(), tf.constant(threads), load, PIXELS, List.of(image));
    }
    dataset =
        tf.data.batchDataset(
            dataset, tf.constant((long) batchSize), tf.constant(false), PIXELS, batch);
    dataset = tf.data.prefetchDataset(dataset, tf.constant(BATCHES_AHEAD), PIXELS, batch);
    Iterator iterator = tf.data.iterator("images", "", PIXELS, batch);
    next = tf.data.iteratorGetNext(iterator, PIXELS, batch).components().get(0);

    long[][] pairs = new long[files.length][];
    for (int i = 0; i < pairs.length; i++) {
      pairs[i] = new long[] {seeds == null ? 0 : seeds.applyAsLong(i / batchSize), i % batchSize};
    }
    try (TString a = TString.tensorOfBytes(NdArrays.vectorOfObjects(files));
        TInt64 b = TInt64.tensorOf(StdArrays.ndCopyOf(pairs))) {
      session
          .runner()
          .feed(names, a)
          .feed(seedPairs, b)
          .addTarget(tf.data.makeIterator(dataset, iterator))
          .run()
          .close();
    }
  }

  /** Returns the next batch, which the caller closes. */
  TUint8 next() {
    return (TUint8) session.runner().fetch(next).run().get(0);
  }

  @Override
  public void close() {
    session.close();
    graph.close();
  }

  private static Signature load(Ops tf, int side, boolean atRandom) {
    Operand<TString> name = tf.placeholder(TString.class);
    Operand<TInt64> seed = tf.placeholder(TInt64.class);
    // The decoder goes by the file's first bytes, and turns grey, CMYK and RGBA into RGB.
    Operand<TUint8> whole =
        tf.image.decodeImage(
            tf.io.readFile(name), TUint8.class, DecodeImage.channels(3L).expandAnimations(false));
    Operand<TUint8> part = atRandom ? randomPart(tf, whole, seed) : middle(tf, whole);
    Operand<TFloat32> scaled =
        tf.image.resizeBilinear(
            tf.expandDims(part, tf.constant(0)),
            tf.array(side, side),
            ResizeBilinear.halfPixelCenters(true));
    Operand<TUint8> square =
        tf.dtypes.cast(tf.reshape(tf.math.round(scaled), tf.array(side, side, 3)), TUint8.class);
    return Signature.builder()
        .input("name", name)
        .input("seed", seed)
        .output("image", atRandom ? perhapsFlipped(tf, square, seed) : square)
        .build();
  }

  /** Takes from 8% to all of the area, with sides in a ratio from 3:4 to 4:3. */
  private static Operand<TUint8> randomPart(Ops tf, Operand<TUint8> image, Operand<TInt64> seed) {
    StatelessSampleDistortedBoundingBox<TInt32> box =
        tf.image.statelessSampleDistortedBoundingBox(
            tf.shape(image),
            tf.constant(new float[][][] {{{0, 0, 1, 1}}}),
            tf.constant(0f),
            seed,
            StatelessSampleDistortedBoundingBox.areaRange(0.08f, 1f)
                .aspectRatioRange(3 / 4f, 4 / 3f));
    return tf.slice(image, box.begin(), box.sizeOutput());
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

  private static Operand<TUint8> perhapsFlipped(
      Ops tf, Operand<TUint8> image, Operand<TInt64> seed) {
    Operand<TFloat32> coin =
        tf.random.statelessRandomUniform(
            tf.constant(new int[0]), tf.bitwise.invert(seed), TFloat32.class);
    return tf.select(tf.math.less(coin, tf.constant(0.5f)), tf.reverse(image, tf.array(1)), image);
  }
}
