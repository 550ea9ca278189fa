package io.flotilla;

import static com.google.common.base.Preconditions.checkArgument;
import static com.google.common.base.Preconditions.checkState;
import static java.util.Objects.requireNonNull;

import io.flotilla.internal.export.Signatures;
import io.flotilla.internal.graph.Ancestors;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.graph.Writers;
import io.flotilla.transport.internal.group.Loggers;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Collections;
import java.util.EnumSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.slf4j.Logger;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.Result;
import org.tensorflow.Session;
import org.tensorflow.Signature;
import org.tensorflow.Tensor;
import org.tensorflow.ndarray.NdArray;
import org.tensorflow.op.Op;
import org.tensorflow.types.TBool;
import org.tensorflow.types.family.TNumber;

/** Trains and validates a graph by its ops. Its figures are means over the examples. */
final class GraphSteps implements Steps<Operand<?>> {
  private static final Logger log = Loggers.of(Trainer.class);

  private final Trainable trainable;
  private final Session session;
  private final Op train;
  private final Map<String, Operand<?>> loss;
  private final Map<String, Operand<?>> validated = new LinkedHashMap<>();

  GraphSteps(Trainable trainable, Session session, Op train, Operand<?> loss) {
    this.trainable = trainable;
    this.session = session;
    this.train = requireNonNull(train, "train");
    checkArgument(
        Training.of(trainable).isRunBy(train),
        "'%s' is not a training op of the optimizer or step, and runs none",
        train.op().name());
    this.loss = Map.of("loss", requireNonNull(loss, "loss"));
    addMetric("loss", loss);
  }

  @Override
  public Map<String, Double> train(Map<Operand<?>, Tensor> feeds) {
    return figures(session.runner().addTarget(train), feeds, loss);
  }

  @Override
  public Set<String> trainingFigures() {
    return loss.keySet();
  }

  @Override
  public Set<String> validationFigures() {
    Set<GraphOperation> run = Set.copyOf(Ancestors.all(List.copyOf(validated.values())));
    List<String> statistics = new ArrayList<>();
    trainable
        .roles()
        .forEach((name, role) -> {
          if (Writers.within(run, new Var(session.graph().operationOrThrow(name))).isEmpty()) {
            return;
          }
          checkState(
              !EnumSet.of(Role.WEIGHT, Role.SLOT, Role.ACCUMULATOR).contains(role),
              "To compute %s changes '%s', so validation would train on its data. Give the"
                  + " trainer a metric called loss that only reads the model",
              validated.keySet(),
              name);
          if (role == Role.STATISTIC) {
            statistics.add(name);
          }
        });
    if (!statistics.isEmpty()) {
      log.warn(
          "To compute {} may update {} from the validation data. Unless what you feed prevents"
              + " that, give the trainer a metric called loss that only reads the model.",
          validated.keySet(),
          statistics);
    }
    return validated.keySet();
  }

  @Override
  public Map<String, Double> validate(Trainer.Data<Operand<?>> data) throws IOException {
    return Steps.means(
        trainable.worker(), data, feeds -> figures(session.runner(), feeds, validated));
  }

  @Override
  public void addMetric(String name, Operand<?> figure) {
    checkArgument(
        figure.env().equals(session.graph()), "The figure '%s' is of another graph", name);
    checkArgument(
        TNumber.class.isAssignableFrom(figure.type()) || figure.type().equals(TBool.class),
        "The figure '%s' is a %s, but must be a number or a boolean",
        name,
        figure.type().getSimpleName());
    validated.put(name, figure);
  }

  @Override
  public Export export(Path directory, List<Signature> signatures) {
    checkArgument(!signatures.isEmpty(), "The export of a graph needs a signature");
    Signature[] all = signatures.toArray(Signature[]::new);
    // A signature that is wrong should not be found so after hours of training.
    Signatures unused = new Signatures(session.graph(), all);
    return () -> SavedModels.export(trainable, session, directory, all);
  }

  private static Map<String, Double> figures(
      Session.Runner runner, Map<Operand<?>, Tensor> feeds, Map<String, Operand<?>> wanted) {
    feeds.forEach(runner::feed);
    wanted.values().forEach(runner::fetch);
    Map<String, Double> figures = new LinkedHashMap<>();
    try (Result result = runner.run()) {
      wanted.keySet().forEach(name -> figures.put(name, meanOf(result.get(figures.size()))));
    }
    return Collections.unmodifiableMap(figures);
  }

  private static double meanOf(Tensor tensor) {
    double sum = 0;
    for (NdArray<?> scalar :
        tensor.rank() == 0 ? List.of((NdArray<?>) tensor) : ((NdArray<?>) tensor).scalars()) {
      sum += valueOf(scalar.getObject());
    }
    return sum / tensor.size();
  }

  private static double valueOf(Object value) {
    if (value instanceof Boolean right) {
      return right ? 1 : 0;
    }
    return value instanceof Byte unsigned
        ? Byte.toUnsignedInt(unsigned)
        : ((Number) value).doubleValue();
  }
}
