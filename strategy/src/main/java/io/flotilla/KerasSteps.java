package io.flotilla;

import static com.google.common.base.Preconditions.checkArgument;

import io.flotilla.internal.loop.Means;
import io.flotilla.internal.loop.Numbers;
import java.io.IOException;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.jspecify.annotations.Nullable;
import org.tensorflow.Operand;
import org.tensorflow.Signature;
import org.tensorflow.Tensor;

/** Trains and validates a Keras model by its own steps. */
final class KerasSteps implements Steps<String> {
  private final KerasModel model;
  private @Nullable Numbers metrics;

  KerasSteps(KerasModel model) {
    this.model = model;
  }

  @Override
  public Map<String, Double> train(Map<String, Tensor> feeds) {
    return model.train(feeds);
  }

  @Override
  public Set<String> trainingFigures() {
    return model.figuresOf("train");
  }

  @Override
  public Set<String> validationFigures() {
    return model.figuresOf("evaluate");
  }

  /**
   * An AUC or a precision is no mean over examples. So the workers add up the counts of Keras's
   * metrics, as Keras's own replicas do, and Keras computes the figures from those. It does that
   * only along with a batch, for which the last example is held back.
   */
  @Override
  public Map<String, Double> validate(Trainer.Data<String> data) throws IOException {
    Worker worker = model.trainable().worker();
    Sampler sampler = data.sampler();
    if (model.metricVariables().isEmpty()) {
      return Steps.means(worker, data, model::evaluate);
    }
    Numbers counts = metrics();
    double[] before = counts.read();
    double[] total = new double[before.length];
    int last = sampler.examples() - 1;
    for (double[] part :
        Steps.<double[]>shareOut(
            worker,
            sampler,
            last,
            batches -> {
              counts.write(new double[before.length]);
              for (Sampler.Batch batch : batches) {
                Steps.run(model::evaluateMore, data.feeds(), batch);
              }
              return counts.read();
            },
            Worker::allGather)) {
      Arrays.setAll(total, i -> total[i] + part[i]);
    }
    counts.write(total);
    Means own = new Means();
    own.add(Steps.run(model::evaluateMore, data.feeds(), sampler.inOrder(last, last + 1)), 1);
    counts.write(before);
    // Workers on different processors may have rounded differently.
    Means agreed = new Means();
    agreed.add(Steps.gather(worker, own.sums()).values().iterator().next());
    return agreed.get();
  }

  @Override
  public void addMetric(String name, Operand<?> figure) {
    throw new IllegalArgumentException(
        "A Keras model reports the metrics that it was compiled with. Add '%s' there"
            .formatted(name));
  }

  @Override
  public Export export(Path directory, List<Signature> signatures) {
    checkArgument(signatures.isEmpty(), "A Keras model is exported with its own signatures");
    return () -> model.save(directory);
  }

  private Numbers metrics() {
    if (metrics == null) {
      metrics = new Numbers(model.session(), model.metricVariables());
    }
    return metrics;
  }
}
