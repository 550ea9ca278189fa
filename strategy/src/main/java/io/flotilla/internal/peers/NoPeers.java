package io.flotilla.internal.peers;

import io.flotilla.internal.bridge.Bridge;
import io.flotilla.internal.bridge.DataClaims;
import io.flotilla.internal.observe.Recorder;
import io.flotilla.transport.GroupFailureException.Kind;
import io.flotilla.transport.internal.group.Announcements.Part;
import io.flotilla.transport.internal.group.Attempt;
import io.flotilla.transport.internal.group.GroupSettings;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.SortedMap;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.BiConsumer;
import java.util.function.IntFunction;
import org.tensorflow.Graph;

/**
 * The peers of a group of one. There is nobody to tell or to wait for, and its own vote decides.
 */
final class NoPeers implements Peers {
  private final String runId = GroupSettings.newRunId();
  private final Set<String> stopped = ConcurrentHashMap.newKeySet();

  @Override
  public String runId() {
    return runId;
  }

  @Override
  public int localRank() {
    return 0;
  }

  @Override
  public boolean isNewcomer() {
    return false;
  }

  @Override
  public List<Integer> ranks() {
    return List.of(0);
  }

  @Override
  public List<Integer> ranksAtLastRound() {
    return ranks();
  }

  @Override
  public List<Integer> ranksOfModel() {
    return ranks();
  }

  @Override
  public DataClaims claims() {
    return new DataClaims();
  }

  @Override
  public long barriers() {
    return 0;
  }

  @Override
  public Recorder.Totals totals() {
    return Recorder.Totals.NONE;
  }

  @Override
  public long bytesSent() {
    return 0;
  }

  @Override
  public long bytesToOtherHosts() {
    return 0;
  }

  @Override
  public Optional<Bridge> openBridge(Graph graph) {
    return Optional.empty();
  }

  @Override
  public <M extends Record> boolean tryBarrier(
      String call, M own, Class<M> type, BiConsumer<Attempt, SortedMap<Integer, M>> then) {
    return false;
  }

  @Override
  public IntFunction<Part> announceSave(Path checkpoint) {
    return rank -> Part.SAVED;
  }

  @Override
  public void requestStop(String loop) {
    stopped.add(loop);
  }

  @Override
  public boolean isStopRequested(String loop) {
    return stopped.contains(loop);
  }

  @Override
  public boolean shouldStop(String loop, long stepsDone) {
    return isStopRequested(loop);
  }

  @Override
  public boolean offerToGoAlone() {
    return false;
  }

  @Override
  public void goAlone() {}

  @Override
  public boolean hasFailed() {
    return false;
  }

  @Override
  public boolean hasRoundThrown() {
    return false;
  }

  @Override
  public void fail(Kind kind, String reason) {}

  @Override
  public void sayGoodbye() {}

  @Override
  public boolean isLastWordAwaited() {
    return false;
  }

  @Override
  public boolean isAnyOtherRunning() {
    return false;
  }

  @Override
  public void close() {}
}
