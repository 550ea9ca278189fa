package io.flotilla.samples.example;

import static com.google.common.base.Preconditions.checkArgument;

import io.flotilla.Devices;
import io.flotilla.LocalMomentum;
import io.flotilla.SavedModels;
import io.flotilla.Shards;
import io.flotilla.Worker;
import io.flotilla.samples.data.DataSet;
import io.flotilla.samples.data.Examples;
import java.io.IOException;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.Map;
import org.tensorflow.Operand;
import org.tensorflow.Result;
import org.tensorflow.SavedModelBundle;
import org.tensorflow.Session;
import org.tensorflow.Signature;
import org.tensorflow.Signature.TensorDescription;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.ndarray.buffer.DataBuffers;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TInt32;
import org.tensorflow.types.TUint8;

/**
 * Fine-tunes a SavedModel on Fashion-MNIST until it stops improving, and writes a copy with the new
 * weights. The model must turn 784 pixels from 0 to 1 into ten logits.
 */
public final class FineTune {
  private static final int BATCH = 50;
  private static final int MOST_EPOCHS = 10;

  private final Session session;
  private final TensorDescription input;
  private final Operand<TUint8> labels;
  private final Operand<TFloat32> loss;

  private FineTune(SavedModelBundle model) {
    Signature serving = model.function(Signature.DEFAULT_KEY).signature();
    String output = theOnly(serving.getOutputs()).name;
    Operand<TFloat32> logits = model.graph().outputOrThrow(output).expect(TFloat32.class);
    Ops tf = Ops.create(model.graph());
    session = model.session();
    input = theOnly(serving.getInputs());
    labels = tf.placeholder(TUint8.class);
    Operand<TInt32> classes = tf.dtypes.cast(labels, TInt32.class);
    loss =
        tf.math.mean(
            tf.nn.sparseSoftmaxCrossEntropyWithLogits(logits, classes).loss(), tf.constant(0));
  }

  /** Takes the model's directory, and the directory for the copy. */
  public static void main(String[] arguments) throws IOException {
    checkArgument(arguments.length == 2, "Give the model's directory, and one for the copy");
    Worker.run(worker -> tune(worker, Path.of(arguments[0]), Path.of(arguments[1])));
  }

  private static void tune(Worker worker, Path original, Path copy) throws IOException {
    DataSet data = DataSet.bundled();
    try (SavedModelBundle model =
        SavedModelBundle.loader(original.toString())
            .withConfigProto(Devices.sessionConfig(worker))
            .load()) {
      FineTune tuned = new FineTune(model);
      LocalMomentum optimizer = new LocalMomentum(model.graph(), 0.02f, 0.9f);
      Op train = optimizer.minimize(tuned.loss);
      model.session().initialize();

      Examples validation = data.test().select(Shards.deal(data.test().size(), 0, worker));
      double best = Double.POSITIVE_INFINITY;
      for (int epoch = 0; epoch < MOST_EPOCHS; epoch++) {
        int[] shard = Shards.deal(data.train().size(), epoch, worker);
        for (int at = 0; at + BATCH <= shard.length; at += BATCH) {
          tuned.run(data.train().select(Arrays.copyOfRange(shard, at, at + BATCH)), train);
        }
        optimizer.synchronize(model.session());
        // All workers get the same bits, so all stop after the same epoch.
        double loss = worker.mean(tuned.run(validation));
        System.out.println("epoch " + epoch + ": validation loss " + (float) loss);
        if (loss >= best) {
          break;
        }
        best = loss;
        SavedModels.copyWithWeights(optimizer, model.session(), original, copy);
      }
    }
  }

  /** Returns the loss on a batch. */
  private float run(Examples batch, Op... targets) {
    Session.Runner runner = session.runner().fetch(loss);
    Arrays.stream(targets).forEach(runner::addTarget);
    Shape shape = input.shape.tail().prepend(batch.size());
    try (TFloat32 x = TFloat32.tensorOf(shape, DataBuffers.of(batch.scaledPixels(), true, false));
        TUint8 y = batch.labels();
        Result result = runner.feed(input.name, x).feed(labels, y).run()) {
      return ((TFloat32) result.get(0)).getFloat();
    }
  }

  private static TensorDescription theOnly(Map<String, TensorDescription> tensors) {
    checkArgument(
        tensors.size() == 1,
        "The model must have one input and one output, not %s",
        tensors.keySet());
    return tensors.values().iterator().next();
  }
}
