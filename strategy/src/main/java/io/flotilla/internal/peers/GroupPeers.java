package io.flotilla.internal.peers;

import com.google.common.util.concurrent.Uninterruptibles;
import io.flotilla.internal.bridge.Bridge;
import io.flotilla.internal.bridge.Bridges;
import io.flotilla.internal.bridge.DataClaims;
import io.flotilla.internal.observe.Recorder;
import io.flotilla.transport.GroupFailureException.Kind;
import io.flotilla.transport.internal.group.Announcements.Part;
import io.flotilla.transport.internal.group.Attempt;
import io.flotilla.transport.internal.group.Group;
import io.flotilla.transport.internal.group.GroupSettings;
import io.flotilla.transport.internal.group.Loggers;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.SortedMap;
import java.util.function.BiConsumer;
import java.util.function.IntFunction;
import org.slf4j.Logger;
import org.tensorflow.Graph;

/** The peers of a worker that has joined a group of two or more. */
final class GroupPeers implements Peers {
  private static final Logger log = Loggers.of(GroupPeers.class);

  /** The signals that end a whole job reach all of its workers within this time. */
  private static final Duration SPREAD = Duration.ofMillis(500);

  private final Bridges bridges;
  private final Group group;
  private final boolean elastic;
  private volatile boolean goneAlone;

  GroupPeers(GroupSettings settings, Bridges bridges) {
    this.bridges = bridges;
    group = bridges.group();
    elastic = settings.isElastic();
  }

  @Override
  public String runId() {
    return group.id();
  }

  @Override
  public int localRank() {
    return group.localRank();
  }

  @Override
  public boolean isNewcomer() {
    return group.isNewcomer();
  }

  @Override
  public List<Integer> ranks() {
    return group.ranks();
  }

  @Override
  public List<Integer> ranksAtLastRound() {
    return bridges.ranksAtLastRound();
  }

  @Override
  public List<Integer> ranksOfModel() {
    return bridges.ranksOfModel();
  }

  @Override
  public DataClaims claims() {
    return bridges.claims();
  }

  @Override
  public long barriers() {
    return group.barriers();
  }

  @Override
  public Recorder.Totals totals() {
    return bridges.recorder().totals();
  }

  @Override
  public long bytesSent() {
    return bridges.bytesSent();
  }

  @Override
  public long bytesToOtherHosts() {
    return bridges.bytesToOtherHosts();
  }

  @Override
  public Optional<Bridge> openBridge(Graph graph) {
    return Optional.of(bridges.open(graph));
  }

  @Override
  public <M extends Record> boolean tryBarrier(
      String call, M own, Class<M> type, BiConsumer<Attempt, SortedMap<Integer, M>> then) {
    if (goneAlone || group.isNewcomer()) {
      log.warn(
          "Rank {} calls {} {}, so it gets only its own value.",
          group.rank(),
          call,
          goneAlone
              ? "after a signal has taken it out of the job"
              : "before its first step has taken it into the job");
      return false;
    }
    bridges.barrier(call, own, type, then);
    return true;
  }

  @Override
  public IntFunction<Part> announceSave(Path checkpoint) {
    return group.announcements().saved(checkpoint);
  }

  @Override
  public void requestStop(String loop) {
    group.announcements().requestStop(loop);
  }

  @Override
  public boolean isStopRequested(String loop) {
    return group.announcements().isStopRequested(loop);
  }

  @Override
  public boolean shouldStop(String loop, long stepsDone) {
    return group.announcements().shouldStop(loop, stepsDone);
  }

  @Override
  public boolean offerToGoAlone() {
    if (!elastic) {
      return false;
    }
    group.announcements().preempted();
    Uninterruptibles.sleepUninterruptibly(SPREAD);
    return group.announcements().canSparePreempted();
  }

  @Override
  public void goAlone() {
    goneAlone = true;
    group.fail(Kind.SIGNALLED, "it was pre-empted");
  }

  @Override
  public boolean hasFailed() {
    return group.hasFailed();
  }

  @Override
  public boolean hasRoundThrown() {
    return bridges.recorder().hasFailed();
  }

  @Override
  public void fail(Kind kind, String reason) {
    group.fail(kind, reason);
  }

  @Override
  public void sayGoodbye() {
    bridges.sayGoodbye();
  }

  @Override
  public boolean isLastWordAwaited() {
    return group.isLastWordAwaited();
  }

  @Override
  public boolean isAnyOtherRunning() {
    return group.isAnyOtherRunning();
  }

  @Override
  public void close() {
    group.close();
  }
}
