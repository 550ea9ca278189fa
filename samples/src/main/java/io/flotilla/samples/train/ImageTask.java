package io.flotilla.samples.train;

import io.flotilla.Sampler;
import io.flotilla.samples.data.Images;
import io.flotilla.samples.data.Sharding;
import io.flotilla.samples.data.Splits;
import io.flotilla.samples.model.Classifier;
import java.io.IOException;
import java.util.List;
import java.util.Map;
import java.util.stream.IntStream;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Session;
import org.tensorflow.Signature;
import org.tensorflow.Tensor;
import org.tensorflow.types.TFloat32;

/** Classifies images. */
public record ImageTask(Splits data) implements Task {
  @Override
  public int examples() {
    return data.train().size();
  }

  @Override
  public Sampler shard(Sampler sampler, TrainOptions options, int workers) {
    return Sharding.parse(options.shards)
        .applyTo(sampler, data.train(), options.seed, workers, options.batchSize);
  }

  @Override
  public List<String> derivedClasses() {
    return data.numbersItsClasses() ? data.classes() : List.of();
  }

  @Override
  public Model build(Graph graph, TrainOptions options) {
    Classifier classifier =
        new Classifier(graph, options.model, options.hidden, data, options.seed);
    boolean augments = options.augment || data.train().preprocessing().crops();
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
      public Reader read(List<Sampler.Batch> batches) {
        Images.Reader images =
            data.train()
                .read(
                    batches.stream().flatMapToInt(batch -> IntStream.of(batch.indices())).toArray(),
                    options.batchSize,
                    augments ? at -> batches.get(at).seed() : null);
        return new Reader() {
          @Override
          public Map<Operand<?>, Tensor> next() throws IOException {
            return classifier.feeds(images.next());
          }

          @Override
          public void close() {
            images.close();
          }
        };
      }

      @Override
      public Score score(Session session) throws IOException {
        return new Score(classifier.accuracy(session, data.test()), null);
      }
    };
  }
}
