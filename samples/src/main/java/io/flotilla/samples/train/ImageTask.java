package io.flotilla.samples.train;

import io.flotilla.Worker;
import io.flotilla.samples.data.Batches;
import io.flotilla.samples.data.Sharding;
import io.flotilla.samples.data.Splits;
import io.flotilla.samples.model.Classifier;
import java.io.IOException;
import java.util.List;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Session;
import org.tensorflow.Signature;
import org.tensorflow.op.Op;
import org.tensorflow.types.TFloat32;

/** Classifies images. */
public record ImageTask(Splits data) implements Task {
  @Override
  public int stepsPerEpoch(int workers, int batchSize) {
    return Batches.stepsPerEpoch(data.train(), workers, batchSize);
  }

  @Override
  public List<String> derivedClasses() {
    return data.numbersItsClasses() ? data.classes() : List.of();
  }

  @Override
  public Model build(Graph graph, TrainOptions options, Worker worker) {
    Classifier classifier =
        new Classifier(graph, options.model, options.hidden, data, options.seed);
    Batches batches =
        new Batches(
            data.train(),
            Sharding.parse(options.shards),
            worker,
            options.batchSize,
            options.seed,
            options.augment);
    return new Model() {
      @Override
      public Operand<TFloat32> loss() {
        return classifier.loss();
      }

      @Override
      public long parameters() {
        return classifier.parameters();
      }

      @Override
      public List<Signature> signatures() {
        return classifier.signatures();
      }

      @Override
      public float step(Session session, Op train, long stepsDone) throws IOException {
        return classifier.step(session, train, batches.after(stepsDone));
      }

      @Override
      public Score score(Session session) throws IOException {
        return new Score(classifier.accuracy(session, data.test()), null);
      }

      @Override
      public void close() {
        batches.close();
      }
    };
  }
}
