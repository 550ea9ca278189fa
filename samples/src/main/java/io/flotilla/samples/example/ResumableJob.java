package io.flotilla.samples.example;

import static com.google.common.base.Preconditions.checkArgument;

import io.flotilla.Devices;
import io.flotilla.LocalAdam;
import io.flotilla.Sampler;
import io.flotilla.Trainer;
import io.flotilla.Worker;
import io.flotilla.samples.data.DataSet;
import io.flotilla.samples.data.Examples;
import io.flotilla.samples.data.Images;
import java.io.IOException;
import java.nio.file.Path;
import java.util.Map;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Session;
import org.tensorflow.Signature;
import org.tensorflow.Tensor;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Placeholder;
import org.tensorflow.op.core.Variable;
import org.tensorflow.types.TBool;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TInt32;
import org.tensorflow.types.TUint8;

/**
 * A whole job on Fashion-MNIST. Kill it and run it again, on any number of workers, and it goes on
 * from its last checkpoint. Under {@code launch --restarts} it also outlives the death of a worker.
 */
public final class ResumableJob {
  private ResumableJob() {}

  /** Takes the directory for the checkpoints and the model, and the number of epochs. */
  public static void main(String[] arguments) throws IOException {
    checkArgument(arguments.length == 2, "Give a directory, and the number of epochs");
    Worker.run(worker -> train(worker, Path.of(arguments[0]), Integer.parseInt(arguments[1])));
  }

  private static void train(Worker worker, Path out, int epochs) throws IOException {
    DataSet data = DataSet.bundled();
    try (Graph graph = new Graph();
        Session session = new Session(graph, Devices.sessionConfig(worker))) {
      Model model = new Model(Ops.create(graph));
      LocalAdam optimizer = LocalAdam.builder(graph).learningRate(0.003f).build();
      Op train = optimizer.minimize(model.loss);
      session.initialize();
      Trainer.of(optimizer, session, train, model.loss)
          .data(Sampler.of(data.train().size(), 64), batch -> model.feeds(data.train(), batch))
          .validation(Sampler.of(data.test().size(), 500), batch -> model.feeds(data.test(), batch))
          .metric("accuracy", model.isRight)
          .epochs(epochs)
          .checkpoints(out.resolve("checkpoints"))
          .export(out.resolve("model"), model.signature)
          .fit();
    }
  }

  /** A linear classifier, which knows nothing of the workers. */
  private static final class Model {
    final Operand<TUint8> images;
    final Operand<TInt32> labels;
    final Operand<TFloat32> loss;
    final Operand<TBool> isRight;
    final Signature signature;

    Model(Ops tf) {
      images = tf.placeholder(TUint8.class, Placeholder.shape(Shape.of(-1, 28, 28, 1)));
      labels = tf.placeholder(TInt32.class, Placeholder.shape(Shape.of(-1)));
      Operand<TFloat32> pixels =
          tf.math.div(tf.dtypes.cast(images, TFloat32.class), tf.constant(255f));
      Variable<TFloat32> weights = tf.variable(tf.withInitScope().constant(new float[784][10]));
      Operand<TFloat32> logits = tf.linalg.matMul(tf.reshape(pixels, tf.array(-1, 784)), weights);
      loss =
          tf.math.mean(
              tf.nn.sparseSoftmaxCrossEntropyWithLogits(logits, labels).loss(), tf.constant(0));
      Operand<TInt32> classes = tf.math.argMax(logits, tf.constant(1), TInt32.class);
      isRight = tf.math.equal(classes, labels);
      signature = Signature.builder().input("images", images).output("classes", classes).build();
    }

    Map<Operand<?>, Tensor> feeds(Examples all, Sampler.Batch batch) {
      Images.Batch tensors = all.select(batch.indices()).batch();
      return Map.of(images, tensors.images(), labels, tensors.labels());
    }
  }
}
