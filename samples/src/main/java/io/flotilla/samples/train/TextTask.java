package io.flotilla.samples.train;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.collect.Lists;
import com.google.common.primitives.Ints;
import io.flotilla.Round;
import io.flotilla.Shards;
import io.flotilla.Worker;
import io.flotilla.samples.data.Text;
import io.flotilla.samples.model.Transformer;
import java.util.Arrays;
import java.util.List;
import java.util.stream.IntStream;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Session;
import org.tensorflow.Signature;
import org.tensorflow.op.Op;
import org.tensorflow.types.TFloat32;

/** Predicts the next character of a text. An example is one of its windows. */
public record TextTask(Text text) implements Task {
  private static final int VALIDATION_BATCH = 32;

  @Override
  public int stepsPerEpoch(int workers, int batchSize) {
    int windows = text.train().length;
    checkArgument(
        windows / workers >= batchSize,
        "%s windows of %s characters are too few for %s workers with --batch-size %s",
        windows,
        Text.CONTEXT,
        workers,
        batchSize);
    return windows / workers / batchSize;
  }

  @Override
  public List<String> derivedClasses() {
    return text.alphabet();
  }

  @Override
  public Model build(Graph graph, TrainOptions options, Worker worker) {
    return new TextModel(graph, options, worker);
  }

  private final class TextModel implements Model {
    private final Transformer transformer;
    private final TrainOptions options;
    private final Worker worker;
    private final int[] windows = text.train();
    private final int stepsPerEpoch;
    private final List<Integer> everyone;
    private List<Integer> dealtTo = List.of();
    private long dealtEpoch = -1;
    private int[] shard = {};

    TextModel(Graph graph, TrainOptions options, Worker worker) {
      this.options = options;
      this.worker = worker;
      everyone = IntStream.range(0, worker.size()).boxed().toList();
      transformer = new Transformer(graph, text.alphabet(), options.hidden, options.seed);
      stepsPerEpoch = stepsPerEpoch(worker.size(), options.batchSize);
    }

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
    public float step(Session session, Op train, long stepsDone) {
      List<Integer> ranks = worker.snapshot().lastRound().map(Round::ranks).orElse(everyone);
      if (dealtEpoch != stepsDone / stepsPerEpoch || !ranks.equals(dealtTo)) {
        dealtEpoch = stepsDone / stepsPerEpoch;
        dealtTo = ranks;
        shard =
            Shards.deal(
                windows.length,
                options.seed * 1_000_003 + dealtEpoch,
                ranks.indexOf(worker.rank()),
                ranks.size());
      }
      int first = (int) (stepsDone % stepsPerEpoch) * options.batchSize;
      int[] batch =
          Arrays.stream(shard, first, first + options.batchSize).map(i -> windows[i]).toArray();
      return transformer.step(session, train, text.batch(batch));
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
  }
}
