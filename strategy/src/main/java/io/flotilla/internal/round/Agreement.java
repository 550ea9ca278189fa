package io.flotilla.internal.round;

import static java.util.Objects.requireNonNull;
import static java.util.stream.Collectors.toSet;

import com.google.common.base.Joiner;
import com.google.common.base.Splitter;
import com.google.common.hash.Hasher;
import com.google.common.hash.Hashing;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.graph.VariableRegistry;
import io.flotilla.internal.graph.Writers;
import io.flotilla.ops.internal.capi.HostTensor;
import io.flotilla.transport.internal.group.Attempt;
import io.flotilla.transport.internal.group.Communicator;
import io.flotilla.transport.internal.group.Group;
import io.flotilla.transport.internal.group.Loggers;
import io.flotilla.transport.internal.group.Payload;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.Set;
import java.util.function.BooleanSupplier;
import java.util.function.IntPredicate;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;

/** The Java side of all that makes workers equal: the same start, a rejoin, and a meeting. */
final class Agreement {
  private static final Logger log = Loggers.of(Agreement.class);

  private final Channel channel;
  private final Group group;
  private final Communicator communicator;
  private final String strategy;
  private final VariableRegistry registry;
  private final BooleanSupplier lastInGraph;
  private @Nullable Layout layout;

  /** The variables in the order of the exchange ops' tensors, and the indices of some. */
  private record Layout(
      Job job, Cargo cargo, List<Var> all, Set<Integer> averaged, Set<Integer> common, int idle) {}

  /** What a worker says at a meeting. */
  private record Arrival(int rank, long step, boolean started, List<Integer> updated) {}

  Agreement(
      Channel channel, String strategy, VariableRegistry registry, BooleanSupplier lastInGraph) {
    this.channel = channel;
    this.strategy = strategy;
    this.registry = registry;
    this.lastInGraph = lastInGraph;
    group = channel.group;
    communicator = channel.communicator;
  }

  /** The idle variables come last in {@code all}. */
  void describe(State state, List<Var> averaged, List<Var> common, List<Var> all) {
    layout =
        new Layout(
            new Job(strategy, state),
            Cargo.of(all),
            all,
            indices(all, averaged),
            indices(all, common),
            state.idle().size());
  }

  /** Decides, before the first update, whether the workers must adopt one state after it. */
  void compare(List<HostTensor> tensors) {
    Layout layout = requireNonNull(this.layout);
    List<Integer> late = updatedLater(layout);
    if (!late.isEmpty()) {
      log.warn(
          "The ops that update {} were built after the optimizer's, so only synchronize averages"
              + " them. Build those ops first to have them averaged in every round.",
          late.stream().map(i -> layout.all.get(i).name()).toList());
    }
    // Another optimizer, or an update that we cannot order, may be changing the idle ones now.
    int skipped = lastInGraph.getAsBoolean() && late.isEmpty() ? 0 : layout.idle;
    Hasher digest = Hashing.murmur3_128().newHasher();
    tensors
        .subList(Cargo.HEADER, tensors.size() - skipped)
        .forEach(tensor -> tensor.input().forEach(digest::putBytes));
    long step = Cargo.step(tensors);
    // Equal steps beyond zero mean that each has resumed its own state, which it keeps.
    String state = step + "/" + (step > 0 ? "" : digest.hash());
    Cargo.answer(tensors, step, true);
    if (!group.isNewcomer()) {
      channel.awaitBackground();
      channel.reporting(
          () ->
              communicator.round(
                  Communicator.NO_STEP,
                  new Payload(),
                  attempt -> {
                    Set<List<String>> states =
                        Set.copyOf(layout.job.gather(group, attempt, state).values());
                    Cargo.answer(tensors, step, states.size() > 1);
                    attempt.openRing();
                  }));
    }
  }

  /**
   * Copies one worker's whole state: from the lowest rank to all, or from a donor to a newcomer.
   */
  void copy(List<HostTensor> tensors) {
    Layout layout = requireNonNull(this.layout);
    Payload whole = layout.cargo.withStep(tensors, any -> true);
    channel.reporting(
        () -> {
          if (group.isNewcomer()) {
            communicator.rejoin(layout.job.fingerprint(), whole);
          } else if (communicator.hasNewcomers()) {
            communicator.handOver(layout.job.fingerprint(), whole);
          } else {
            communicator.round(
                Communicator.NO_STEP,
                new Payload(),
                attempt ->
                    attempt.broadcast(whole, IntStream.range(0, group.size()).boxed().toList()));
          }
        });
    Cargo.flag(tensors.get(Cargo.FLAG), lastInGraph.getAsBoolean());
  }

  /**
   * Runs one turn of {@code synchronize}. The flag asks for another; the last tensor is "started".
   */
  void meet(List<HostTensor> tensors) {
    Layout layout = requireNonNull(this.layout);
    HostTensor started = tensors.get(tensors.size() - 1);
    HostTensor again = tensors.get(Cargo.FLAG);
    Cargo.flag(started, true);
    channel.awaitBackground();
    channel.reporting(
        () -> {
          Payload whole = layout.cargo.withStep(tensors, any -> true);
          if (group.isNewcomer()) {
            Cargo.flag(again, !communicator.rejoin(layout.job.fingerprint(), whole));
          } else if (communicator.hasNewcomers()) {
            communicator.handOver(layout.job.fingerprint(), whole);
            Cargo.flag(again, false);
          } else {
            List<Integer> late = updatedLater(layout);
            Payload checked =
                layout.cargo.payload(tensors, i -> layout.averaged.contains(i) || late.contains(i));
            communicator.barrier(checked, attempt -> meet(attempt, layout, tensors, late));
            Cargo.flag(again, again.out().get(0) != 0 || communicator.hasNewcomers());
          }
        });
  }

  private void meet(Attempt attempt, Layout layout, List<HostTensor> tensors, List<Integer> late) {
    HostTensor flag = tensors.get(tensors.size() - 1);
    boolean started = flag.in().get(0) != 0;
    List<Arrival> arrivals = new ArrayList<>();
    layout
        .job
        .gather(group, attempt, Cargo.step(tensors), started, Joiner.on(',').join(late))
        .forEach(
            (rank, words) ->
                arrivals.add(
                    new Arrival(
                        rank,
                        Long.parseLong(words.get(0)),
                        Boolean.parseBoolean(words.get(1)),
                        Splitter.on(',')
                            .omitEmptyStrings()
                            .splitToStream(words.get(2))
                            .map(Integer::valueOf)
                            .toList())));
    arrivals.sort(Comparator.comparingLong(Arrival::step).reversed());
    List<Integer> furthestFirst = arrivals.stream().map(Arrival::rank).toList();
    Arrival leader = arrivals.get(0);
    boolean level =
        arrivals.stream().allMatch(a -> a.step == leader.step && a.started == leader.started);
    Payload whole = layout.cargo.withStep(tensors, any -> true);
    boolean adopting = !level && arrivals.stream().anyMatch(a -> !a.started);
    if (adopting) {
      // A worker that has taken no step has no model to add to an average. It gets one first.
      attempt.broadcast(whole, furthestFirst);
      if (started) {
        whole.keepInput();
      }
    } else {
      IntPredicate averaged =
          i ->
              layout.averaged.contains(i) || arrivals.stream().anyMatch(a -> a.updated.contains(i));
      layout.cargo.withStep(tensors, averaged.negate()).keepInput();
      attempt.allReduceMean(layout.cargo.payload(tensors, averaged));
      if (!level) {
        attempt.broadcast(layout.cargo.withStep(tensors, layout.common::contains), furthestFirst);
      }
    }
    Cargo.flag(flag, started || adopting);
    Cargo.flag(tensors.get(Cargo.FLAG), adopting);
  }

  /** Returns the idle variables that have been given an update op since the optimizer was built. */
  private List<Integer> updatedLater(Layout layout) {
    return IntStream.range(layout.all.size() - layout.idle, layout.all.size())
        .filter(
            i ->
                !registry.isClaimed(layout.all.get(i))
                    && !Writers.updating(layout.all.get(i)).isEmpty())
        .boxed()
        .toList();
  }

  private static Set<Integer> indices(List<Var> all, List<Var> some) {
    Set<Var> wanted = Set.copyOf(some);
    return IntStream.range(0, all.size())
        .filter(i -> wanted.contains(all.get(i)))
        .boxed()
        .collect(toSet());
  }
}
