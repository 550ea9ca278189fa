package io.flotilla.samples.model;

import com.google.common.primitives.Ints;
import io.flotilla.samples.data.Images;
import io.flotilla.samples.data.Preprocessing;
import io.flotilla.samples.data.Splits;
import java.io.IOException;
import java.util.List;
import java.util.Map;
import java.util.stream.IntStream;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Result;
import org.tensorflow.Session;
import org.tensorflow.Signature;
import org.tensorflow.Tensor;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Placeholder;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TInt32;
import org.tensorflow.types.TInt64;
import org.tensorflow.types.TString;
import org.tensorflow.types.TUint8;

/** A network in a graph: once to train, and once more over the same variables to predict. */
public final class Classifier {
  private static final int EVALUATION_BATCH = 500;

  /** Large images are tested in smaller batches, such as 10 of 224 x 224. */
  private static final int EVALUATION_PIXELS = 1 << 19;

  private final Placeholder<TUint8> images;
  private final Operand<TUint8> testImages;
  private final Placeholder<TInt32> labels;
  private final List<Signature> signatures;
  private final Operand<TFloat32> loss;
  private final Operand<TFloat32> correct;
  private final long parameters;

  /** Builds it for a data set's images and classes. */
  public Classifier(Graph graph, Network network, int hidden, Splits data, long seed) {
    Ops tf = Ops.create(graph);
    Preprocessing preprocessing = data.test().preprocessing();
    images =
        tf.withName("images")
            .placeholder(TUint8.class, Placeholder.shape(preprocessing.batchShape()));
    labels = tf.placeholder(TInt32.class, Placeholder.shape(Shape.of(-1)));
    Layers layers = new Layers(tf, seed);
    int classes = data.classes().size();
    Operand<TFloat32> logits =
        layers.dense("output", network.features(layers, pixels(tf, images), hidden), classes);
    Operand<TFloat32> truth =
        tf.oneHot(labels, tf.constant(classes), tf.constant(1f), tf.constant(0f));
    // The loss waits for the moving statistics, so a round averages them after this step's update.
    loss =
        tf.withControlDependencies(layers.updates)
            .math
            .mean(tf.nn.softmaxCrossEntropyWithLogits(logits, truth).loss(), tf.constant(0));
    parameters = layers.parameters();
    layers.training = false;
    // A test feeds images, and the exported model decodes files.
    Operand<TString> files =
        tf.withName(Serving.FILES).placeholder(TString.class, Placeholder.shape(Shape.of(-1)));
    testImages =
        tf.placeholderWithDefault(preprocessing.batch(tf, files), preprocessing.batchShape());
    Operand<TFloat32> scores =
        layers.dense("output", network.features(layers, pixels(tf, testImages), hidden), classes);
    signatures = Serving.signatures(tf, Serving.FILES, files, scores, data.classes());
    Operand<TInt64> predicted = tf.math.argMax(scores, tf.constant(1));
    correct =
        tf.sum(
            tf.dtypes.cast(
                tf.math.equal(predicted, tf.dtypes.cast(labels, TInt64.class)), TFloat32.class),
            tf.constant(0));
  }

  /** Returns the mean cross-entropy of a batch. */
  public Operand<TFloat32> loss() {
    return loss;
  }

  /** Returns the number of values that are trained. */
  public long parameters() {
    return parameters;
  }

  /** Returns the signatures that classify image files. */
  public List<Signature> signatures() {
    return signatures;
  }

  /** Returns what to feed for a step on a batch. */
  public Map<Operand<?>, Tensor> feeds(Images.Batch batch) {
    return Map.of(images, batch.images(), labels, batch.labels());
  }

  /** Takes a step, closes the batch, and returns its loss. */
  public float step(Session session, Op train, Images.Batch batch) {
    return run(session.runner().addTarget(train).fetch(loss), images, batch);
  }

  /** Returns the share of the examples that it gets right. */
  public double accuracy(Session session, Images test) throws IOException {
    int side = test.preprocessing().side();
    int batchSize = Ints.constrainToRange(EVALUATION_PIXELS / side / side, 1, EVALUATION_BATCH);
    double right = 0;
    try (Images.Reader reader =
        test.read(IntStream.range(0, test.size()).toArray(), batchSize, null)) {
      for (int at = 0; at < test.size(); at += batchSize) {
        right += run(session.runner().fetch(correct), testImages, reader.next());
      }
    }
    return right / test.size();
  }

  private static Operand<TFloat32> pixels(Ops tf, Operand<TUint8> images) {
    return tf.math.mul(tf.dtypes.cast(images, TFloat32.class), tf.constant(1 / 255f));
  }

  private float run(Session.Runner runner, Operand<TUint8> input, Images.Batch batch) {
    try (batch;
        Result result = runner.feed(input, batch.images()).feed(labels, batch.labels()).run()) {
      return ((TFloat32) result.get(0)).getFloat();
    }
  }
}
