package io.flotilla.samples.example;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.Objects.requireNonNull;

import io.flotilla.Devices;
import io.flotilla.LocalMomentum;
import io.flotilla.Sampler;
import io.flotilla.SavedModels;
import io.flotilla.Trainer;
import io.flotilla.Worker;
import io.flotilla.samples.data.DataSet;
import io.flotilla.samples.data.Examples;
import java.io.IOException;
import java.nio.file.Path;
import java.util.Map;
import org.tensorflow.Operand;
import org.tensorflow.SavedModelBundle;
import org.tensorflow.Signature;
import org.tensorflow.Signature.TensorDescription;
import org.tensorflow.Tensor;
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

  private final Operand<?> input;
  private final Shape inputShape;
  private final Operand<TUint8> labels;
  private final Operand<TFloat32> loss;

  private FineTune(SavedModelBundle model) {
    Signature serving = model.function(Signature.DEFAULT_KEY).signature();
    String output = theOnly(serving.getOutputs()).name;
    Operand<TFloat32> logits = model.graph().outputOrThrow(output).expect(TFloat32.class);
    Ops tf = Ops.create(model.graph());
    input = model.graph().outputOrThrow(theOnly(serving.getInputs()).name);
    inputShape = theOnly(serving.getInputs()).shape;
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

      Trainer.of(optimizer, model.session(), train, tuned.loss)
          .data(Sampler.of(data.train().size(), BATCH), batch -> tuned.feeds(data.train(), batch))
          .validation(
              Sampler.of(data.test().size(), BATCH), batch -> tuned.feeds(data.test(), batch))
          .epochs(MOST_EPOCHS)
          .earlyStopping(1)
          .listener(
              new Trainer.Listener() {
                private double best = Double.POSITIVE_INFINITY;

                @Override
                public void onEpoch(int epochs, Map<String, Double> figures) throws IOException {
                  // All workers have the same figures, so all come to write the copy.
                  double loss = requireNonNull(figures.get("val_loss"));
                  if (loss < best) {
                    best = loss;
                    SavedModels.copyWithWeights(optimizer, model.session(), original, copy);
                  }
                }
              })
          .fit();
    }
  }

  private Map<Operand<?>, Tensor> feeds(Examples all, Sampler.Batch batch) {
    Examples some = all.select(batch.indices());
    Shape shape = inputShape.tail().prepend(some.size());
    return Map.of(
        input,
        TFloat32.tensorOf(shape, DataBuffers.of(some.scaledPixels(), true, false)),
        labels,
        some.labels());
  }

  private static TensorDescription theOnly(Map<String, TensorDescription> tensors) {
    checkArgument(
        tensors.size() == 1,
        "The model must have one input and one output, not %s",
        tensors.keySet());
    return tensors.values().iterator().next();
  }
}
