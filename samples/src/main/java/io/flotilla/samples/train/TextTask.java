package io.flotilla.samples.train;

import com.google.common.collect.Lists;
import com.google.common.primitives.Ints;
import io.flotilla.Sampler;
import io.flotilla.samples.data.Text;
import io.flotilla.samples.model.Transformer;
import java.util.Iterator;
import java.util.List;
import java.util.stream.IntStream;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Session;
import org.tensorflow.Signature;
import org.tensorflow.types.TFloat32;

/** Predicts the next character of a text. An example is one of its windows. */
public record TextTask(Text text) implements Task {
  private static final int VALIDATION_BATCH = 32;

  @Override
  public int examples() {
    return text.trainingWindows();
  }

  @Override
  public List<String> derivedClasses() {
    return text.alphabet();
  }

  @Override
  public Model build(Graph graph, TrainOptions options) {
    Transformer transformer = new Transformer(graph, text.alphabet(), options.hidden, options.seed);
    int[] windows = text.train();
    return new Model() {
      @Override
      public Operand<TFloat32> loss() {
        return transformer.loss();
      }

      @Override
      public long parameters() {
        return transformer.parameters();
      }

      @Override
      public List<Signature> signatures() {
        return transformer.signatures();
      }

      @Override
      public Reader read(List<Sampler.Batch> batches) {
        Iterator<Sampler.Batch> rest = batches.iterator();
        return () ->
            transformer.feeds(
                text.batch(IntStream.of(rest.next().indices()).map(i -> windows[i]).toArray()));
      }

      @Override
      public Score score(Session session) {
        List<Integer> all = Ints.asList(text.validation());
        double loss = 0;
        double accuracy = 0;
        for (List<Integer> batch : Lists.partition(all, VALIDATION_BATCH)) {
          Transformer.Score score = transformer.score(session, text.batch(Ints.toArray(batch)));
          loss += score.loss() * batch.size() / all.size();
          accuracy += score.accuracy() * batch.size() / all.size();
        }
        return new Score(accuracy, loss);
      }
    };
  }
}
