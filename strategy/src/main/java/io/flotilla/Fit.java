package io.flotilla;

import static com.google.common.base.Preconditions.checkState;
import static java.util.Comparator.naturalOrder;
import static java.util.Objects.requireNonNull;

import com.google.common.collect.ImmutableMap;
import com.google.common.collect.Maps;
import com.google.common.collect.Sets;
import com.google.common.primitives.Longs;
import io.flotilla.Trainer.Ending;
import io.flotilla.internal.data.Bookmark;
import io.flotilla.internal.data.Place;
import io.flotilla.internal.loop.Means;
import io.flotilla.internal.loop.Monitor;
import io.flotilla.internal.loop.ProgressLine;
import io.flotilla.transport.internal.group.Loggers;
import java.io.IOException;
import java.time.Duration;
import java.util.Collection;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.OptionalDouble;
import java.util.Set;
import java.util.TreeSet;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.tensorflow.Session;

/**
 * One call of {@link Trainer#fit}, on one worker.
 *
 * <pre>
 * restore
 * repeat:
 *     take steps until an epoch ends, the work is done, or the loop is stopped
 *     meet the others, and agree on whether this is the end
 *     take stock: validate, note the best model, and save
 * restore the best model, synchronize, and export
 * </pre>
 *
 * <p>All that it must remember is in the session's {@link Bookmark}. So a job that is resumed, or a
 * worker that rejoins, finds out from there what is due.
 */
final class Fit<K> {
  private static final Logger log = Loggers.of(Trainer.class);
  private static final Duration GRACE = Duration.ofSeconds(30);

  /** The run's log gets the mean figures of at most so many steps at a time. */
  private static final int LOG_EVERY = 100;

  /**
   * What a worker says when it has taken its steps. Under gossip, workers may come here at slightly
   * different steps, and so for different reasons.
   */
  private record Arrival(@Nullable Ending ending, Means.Sums trained) {}

  private final Trainer<K> trainer;
  private final Trainer.Data<K> data;
  private final Training training;
  private final Session session;
  private final Worker worker;
  private final @Nullable Monitor monitor;
  private final @Nullable Checkpoints checkpoints;
  private final ProgressLine progress = ProgressLine.onStandardOutput();
  private final Means trained = new Means();
  private final Means unlogged = new Means();
  private final long logEvery;
  private long step;

  Fit(Trainer<K> trainer) {
    this.trainer = trainer;
    checkState(trainer.data != null, "The trainer has no data");
    data = requireNonNull(trainer.data);
    training = Training.of(trainer.trainable);
    session = trainer.session;
    worker = training.worker;
    monitor =
        trainer.monitor == null && trainer.validation != null
            ? new Monitor("val_loss", 1)
            : trainer.monitor;
    checkChoices();
    checkpoints =
        trainer.checkpoints == null
            ? null
            : new Checkpoints(trainer.trainable, trainer.checkpoints);
    long perEpoch = data.sampler().batchesPerEpoch(1) / worker.size() / training.runsPerStep();
    logEvery =
        Longs.constrainToRange(
            Math.min(trainer.steps, perEpoch * trainer.epochs) / 200, 1, LOG_EVERY);
  }

  Trainer.Result run() throws IOException {
    if (checkpoints != null) {
      if (!worker.stopping().isEnabled()) {
        worker.stopOnSignal(GRACE);
      }
      checkpoints.restore(session);
    }
    step = training.step(session);
    checkState(
        monitor == null || !monitor.contradicts(deal().standing()),
        "This job has picked its best model by another figure so far. Go on with that one, or"
            + " train with a new optimizer and a new directory");
    Optional<Ending> before = ending(deal());
    if (before.isPresent() && worker.peers().isNewcomer()) {
      // The others have saved their last checkpoint, and need no help with the rest.
      return result(before.get(), Map.of());
    }
    try (progress) {
      while (true) {
        boolean stopped = takeSteps();
        worker.trainingOps().setAdmitsNewcomers(false);
        Optional<Trainer.Result> result = meet(stopped);
        if (result.isPresent()) {
          return result.get();
        }
        worker.trainingOps().setAdmitsNewcomers(true);
      }
    } finally {
      worker.trainingOps().setAdmitsNewcomers(true);
    }
  }

  private void checkChoices() {
    boolean stopsEarly = trainer.patience < Integer.MAX_VALUE;
    checkState(
        trainer.epochs < Integer.MAX_VALUE || trainer.steps < Long.MAX_VALUE,
        "The trainer needs epochs or steps");
    checkState(
        monitor != null || !(stopsEarly || trainer.restoresBest),
        "To tell the best model, the trainer needs validation or a figure to monitor");
    checkState(
        trainer.checkpoints != null || !trainer.restoresBest,
        "To restore the best model, the trainer needs checkpoints");
    Set<String> figures = new TreeSet<>(Sets.filter(trainer.model.trainingFigures(), Fit::isLoss));
    if (trainer.validation != null) {
      trainer.model.validationFigures().forEach(name -> figures.add("val_" + name));
    }
    if (monitor != null) {
      checkState(
          figures.contains(monitor.figure().replaceFirst("\\[\\d+]$", "")),
          "There is no figure '%s' to monitor, only %s",
          monitor.figure(),
          figures);
    }
  }

  /** Trains until it is time to take stock, and returns whether the loop has been stopped. */
  private boolean takeSteps() throws IOException {
    Deal deal = deal();
    // What a newcomer has restored is out of date. Its first step tells it what is due.
    while (worker.peers().isNewcomer() || !isStockDue(deal)) {
      if (training.shouldStop(session)) {
        return true;
      }
      Sampler.Batch batch = deal.take();
      boolean isStandIn = worker.peers().isNewcomer();
      Map<String, Double> figures = Steps.run(trainer.model::train, data.feeds(), batch);
      long before = step;
      step = training.stepOfLoop(session);
      boolean stepped = step != before;
      deal = deal();
      if (!isStandIn) {
        report(batch, figures, deal, stepped);
      }
      if (stepped && isSaveDue() && !worker.peers().isNewcomer() && !isStockDue(deal)) {
        save(OptionalDouble.empty());
      }
    }
    return false;
  }

  private boolean isSaveDue() {
    return step % trainer.checkpointEvery == 0;
  }

  private boolean isStockDue(Deal deal) {
    return deal.place().epoch() > deal.standing().reviewed() || ending(deal).isPresent();
  }

  /** Returns why no more steps are to be taken, as far as the session tells. */
  private Optional<Ending> ending(Deal deal) {
    if (deal.place().epoch() >= trainer.epochs || step >= trainer.steps) {
      return Optional.of(Ending.FINISHED);
    }
    return monitor != null && monitor.epochsWithoutGain(deal.standing()) >= trainer.patience
        ? Optional.of(Ending.STOPPED_EARLY)
        : Optional.empty();
  }

  private void report(Sampler.Batch batch, Map<String, Double> figures, Deal next, boolean stepped)
      throws IOException {
    Map<String, Double> losses = Maps.filterKeys(figures, Fit::isLoss);
    double loss = losses.getOrDefault("loss", losses.values().stream().reduce(0.0, Double::sum));
    checkState(!Double.isNaN(loss), "The loss of rank %s is NaN at step %s", worker.rank(), step);
    trained.add(losses, batch.size());
    unlogged.add(figures, batch.size());
    if (stepped && step % logEvery == 0) {
      unlogged.get().forEach((name, value) -> worker.logMetric(name, step, value));
      unlogged.clear();
    }
    if (!trainer.quiet && next.leads()) {
      Place place = next.place();
      double epochs = place.epoch() + (double) place.position() / data.sampler().examples();
      double done = Math.max(epochs / trainer.epochs, (double) step / trainer.steps);
      progress.onBatch(batch.epoch(), step, Math.min(1, done), loss);
    }
    for (Trainer.Listener listener : trainer.listeners) {
      listener.onBatch(step, figures);
    }
  }

  /** Does what all workers do together, and returns the result if training is over. */
  private Optional<Trainer.Result> meet(boolean stopped) throws IOException {
    if (worker.stopping().hasGoneAlone()) {
      return Optional.of(leaveForSignal());
    }
    Ending own = ending(deal()).orElse(null);
    if (stopped) {
      own = worker.stopping().isSignalled() ? Ending.SIGNALLED : Ending.STOPPED_EARLY;
    }
    Collection<Arrival> arrivals =
        worker
            .collectives()
            .allGather("fit", new Arrival(own, trained.sums()), Arrival.class)
            .values();
    Optional<Ending> agreed =
        arrivals.stream().map(Arrival::ending).filter(Objects::nonNull).max(naturalOrder());
    if (agreed.equals(Optional.of(Ending.SIGNALLED))) {
      return Optional.of(leaveForSignal());
    }
    Means all = new Means();
    arrivals.forEach(arrival -> all.add(arrival.trained));
    trained.clear();
    Map<String, Double> figures = takeStock(all.get(), agreed.isPresent());
    Optional<Ending> ending = agreed.or(() -> ending(deal()).filter(Ending.STOPPED_EARLY::equals));
    return ending.isEmpty() ? Optional.empty() : Optional.of(finish(ending.get(), figures));
  }

  private Map<String, Double> takeStock(Map<String, Double> ofTraining, boolean isLast)
      throws IOException {
    Map<String, Double> validated = validate();
    Map<String, Double> figures =
        ImmutableMap.<String, Double>builder()
            .putAll(ofTraining)
            .putAll(validated)
            .buildKeepingLast();
    Deal deal = deal();
    int epochs = deal.place().epoch();
    deal.write(
        monitor == null
            ? deal.standing().reviewedAfter(epochs)
            : monitor.after(deal.standing(), epochs, figures));
    if (deal.leads()) {
      ofTraining.forEach((name, value) -> worker.logMetric("epoch_" + name, step, value));
      validated.forEach((name, value) -> worker.logMetric(name, step, value));
      show(deal.place().position() == 0 ? "Epoch " + epochs : "Step " + step, figures);
    }
    for (Trainer.Listener listener : trainer.listeners) {
      listener.onEpoch(epochs, figures);
    }
    if (monitor != null) {
      save(monitor.lossOf(figures));
    } else if (isLast || trainer.checkpointEvery == Long.MAX_VALUE || isSaveDue()) {
      save(OptionalDouble.empty());
    }
    return figures;
  }

  private Map<String, Double> validate() throws IOException {
    Map<String, Double> figures = new LinkedHashMap<>();
    if (trainer.validation != null) {
      synchronize();
      trainer
          .model
          .validate(trainer.validation)
          .forEach((name, value) -> figures.put("val_" + name, value));
    }
    return figures;
  }

  private Trainer.Result finish(Ending ending, Map<String, Double> ofLast) throws IOException {
    Map<String, Double> figures = ofLast;
    if (trainer.restoresBest) {
      long last = step;
      step =
          requireNonNull(checkpoints)
              .restoreBest(session)
              .orElseThrow(() -> new IOException("No checkpoint has a finite figure to go by"));
      if (step != last) {
        figures = validate();
        if (deal().leads()) {
          show("The best model, of step " + step, figures);
        }
      }
    }
    synchronize();
    trainer.export.run();
    return result(ending, figures);
  }

  private Trainer.Result leaveForSignal() throws IOException {
    save(OptionalDouble.empty());
    progress.close();
    log.warn(
        "A signal has stopped rank {} at step {}, before training was done. {}",
        worker.rank(),
        step,
        checkpoints == null ? "Nothing has been saved." : "Run it again to go on from there.");
    return result(Ending.SIGNALLED, Map.of());
  }

  /** The graph's other optimizers train variables that are validated and exported too. */
  private void synchronize() {
    worker.synchronize(session);
    step = training.step(session);
  }

  private void save(OptionalDouble loss) throws IOException {
    if (checkpoints != null && loss.isPresent()) {
      checkpoints.save(session, loss.getAsDouble());
    } else if (checkpoints != null) {
      checkpoints.save(session);
    }
  }

  private void show(String when, Map<String, Double> figures) {
    if (!trainer.quiet && !figures.isEmpty()) {
      progress.onFigures(when, figures);
    }
  }

  private Trainer.Result result(Ending ending, Map<String, Double> figures) {
    return new Trainer.Result(ending, step, deal().place().epoch(), figures);
  }

  /** The mean of the batches' losses is that of the epoch, which is not so for an AUC. */
  private static boolean isLoss(String figure) {
    return figure.endsWith("loss");
  }

  private Deal deal() {
    return new Deal(data.sampler(), training, session);
  }
}
