package io.flotilla.samples.model;

import io.flotilla.samples.data.DataSet;
import io.flotilla.samples.data.Examples;
import java.util.stream.IntStream;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Result;
import org.tensorflow.Session;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Placeholder;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TInt64;
import org.tensorflow.types.TUint8;

/** A network in a graph: once to train, and once more over the same variables to predict. */
public final class Classifier {
  private static final int EVALUATION_BATCH = 500;

  private final Placeholder<TUint8> images;
  private final Placeholder<TUint8> labels;
  private final Operand<TFloat32> loss;
  private final Operand<TFloat32> correct;

  /** Builds it for a data set's images and classes. */
  public Classifier(Graph graph, Network network, int hidden, DataSet data, long seed) {
    Ops tf = Ops.create(graph);
    Examples like = data.train();
    images =
        tf.withName("images")
            .placeholder(
                TUint8.class,
                Placeholder.shape(Shape.of(-1, like.side(), like.side(), like.channels())));
    labels = tf.placeholder(TUint8.class, Placeholder.shape(Shape.of(-1)));
    Operand<TFloat32> pixels =
        tf.math.mul(tf.dtypes.cast(images, TFloat32.class), tf.constant(1 / 255f));
    Layers layers = new Layers(tf, seed);
    int classes = data.classes();
    Operand<TFloat32> logits =
        layers.dense("output", network.features(layers, pixels, hidden), classes);
    Operand<TFloat32> truth =
        tf.oneHot(labels, tf.constant(classes), tf.constant(1f), tf.constant(0f));
    // The loss waits for the moving statistics, so a round averages them after this step's update.
    loss =
        tf.withControlDependencies(layers.updates)
            .math
            .mean(tf.nn.softmaxCrossEntropyWithLogits(logits, truth).loss(), tf.constant(0));
    layers.training = false;
    Operand<TInt64> predicted =
        tf.math.argMax(
            layers.dense("output", network.features(layers, pixels, hidden), classes),
            tf.constant(1));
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

  /** Takes a step, and returns the batch's loss. */
  public float step(Session session, Op train, Examples batch) {
    return run(session.runner().addTarget(train).fetch(loss), batch);
  }

  /** Returns the share of the examples that it gets right. */
  public double accuracy(Session session, Examples test) {
    double right = 0;
    for (int at = 0; at < test.size(); at += EVALUATION_BATCH) {
      right +=
          run(
              session.runner().fetch(correct),
              test.select(
                  IntStream.range(at, Math.min(test.size(), at + EVALUATION_BATCH)).toArray()));
    }
    return right / test.size();
  }

  private float run(Session.Runner runner, Examples batch) {
    try (TUint8 x = batch.images();
        TUint8 y = batch.labels();
        Result result = runner.feed(images, x).feed(labels, y).run()) {
      return ((TFloat32) result.get(0)).getFloat();
    }
  }
}
