package io.flotilla.samples.data;

import static io.flotilla.samples.data.Preprocessing.PIXELS;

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
import org.tensorflow.op.image.StatelessSampleDistortedBoundingBox;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TInt32;
import org.tensorflow.types.TInt64;
import org.tensorflow.types.TString;
import org.tensorflow.types.TUint8;

/** A tf.data pipeline that decodes, crops and scales image files on the CPU, two batches ahead. */
final class ImagePipeline implements AutoCloseable {
  private static final long BATCHES_AHEAD = 2;

  private final Graph graph = new Graph();
  private final Session session = Graphs.sessionOnHost(graph);
  private final Operand<?> next;

  /** With seeds, each image is cropped and flipped at random. */
  ImagePipeline(
      byte[][] files,
      Preprocessing preprocessing,
      int batchSize,
      @Nullable IntToLongFunction seeds) {
    Ops tf = Ops.create(graph);
    Operand<TString> names = tf.placeholder(TString.class);
    Operand<TInt64> seedPairs = tf.placeholder(TInt64.class);
    Shape image = preprocessing.batchShape().tail();
    List<Shape> batch = List.of(preprocessing.batchShape());
    Operand<?> dataset =
        tf.data.tensorSliceDataset(List.of(names, seedPairs), List.of(Shape.scalar(), Shape.of(2)));
    try (ConcreteFunction load =
        ConcreteFunction.create(f -> load(f, preprocessing, seeds != null))) {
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

  private static Signature load(Ops tf, Preprocessing preprocessing, boolean atRandom) {
    Operand<TString> name = tf.placeholder(TString.class);
    Operand<TInt64> seed = tf.placeholder(TInt64.class);
    Operand<TString> contents = tf.io.readFile(name);
    Operand<TUint8> image =
        atRandom
            ? perhapsFlipped(
                tf, preprocessing.image(tf, contents, whole -> randomPart(tf, whole, seed)), seed)
            : preprocessing.image(tf, contents);
    return Signature.builder()
        .input("name", name)
        .input("seed", seed)
        .output("image", image)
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

  private static Operand<TUint8> perhapsFlipped(
      Ops tf, Operand<TUint8> image, Operand<TInt64> seed) {
    Operand<TFloat32> coin =
        tf.random.statelessRandomUniform(
            tf.constant(new int[0]), tf.bitwise.invert(seed), TFloat32.class);
    return tf.select(tf.math.less(coin, tf.constant(0.5f)), tf.reverse(image, tf.array(1)), image);
  }
}
