package io.flotilla.internal.peers;

import io.flotilla.internal.bridge.Bridge;
import io.flotilla.internal.bridge.Bridges;
import io.flotilla.internal.bridge.DataClaims;
import io.flotilla.internal.observe.Recorder;
import io.flotilla.internal.observe.Sink;
import io.flotilla.transport.GroupFailureException.Kind;
import io.flotilla.transport.internal.group.Announcements.Part;
import io.flotilla.transport.internal.group.Attempt;
import io.flotilla.transport.internal.group.GroupSettings;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;
import java.util.SortedMap;
import java.util.function.BiConsumer;
import java.util.function.Function;
import java.util.function.IntFunction;
import org.jspecify.annotations.Nullable;
import org.tensorflow.Graph;

/** The other workers of a job. A group of one has none, and opens no socket. */
public sealed interface Peers permits GroupPeers, NoPeers {
  /**
   * Joins the job, and records its rounds in the given sinks.
   *
   * @param allGather null, or a launcher's way to collect one string from every worker
   */
  static Peers join(
      GroupSettings settings,
      @Nullable Function<String, List<String>> allGather,
      List<Sink> sinks) {
    return settings.size() == 1
        ? new NoPeers()
        : new GroupPeers(settings, new Bridges(() -> settings.join(allGather), sinks));
  }

  /** Returns what tells this run of the job from any other. */
  String runId();

  /** Returns how many lower ranks share this worker's host. */
  int localRank();

  /** Returns whether this worker has rejoined and is yet to be given the model. */
  boolean isNewcomer();

  /** Returns the ranks that are in the group now, in order. */
  List<Integer> ranks();

  /** Returns the ranks that have the model of the last round. Workers at one step agree on it. */
  List<Integer> ranksAtLastRound();

  /** Returns the same without waiting for a round in the background, if asked after every step. */
  List<Integer> ranksOfModel();

  /** Returns where this worker says how it picks its examples, for all to compare. */
  DataClaims claims();

  /** Returns how many barriers this worker has passed. */
  long barriers();

  /** Returns what the rounds have come to so far. */
  Recorder.Totals totals();

  /** Returns the payload bytes sent in all rounds. */
  long bytesSent();

  /** Returns those of {@link #bytesSent} that went to other hosts. */
  long bytesToOtherHosts();

  /** Returns the way to the other workers for one more training op, if there are any. */
  Optional<Bridge> openBridge(Graph graph);

  /**
   * Runs a barrier that has nothing to do with the graph, in which every worker names its call and
   * adds a message.
   *
   * @param then is given all the messages by rank, in each attempt
   * @return false if this worker has nobody to meet, in which case nothing has been done
   */
  <M extends Record> boolean tryBarrier(
      String call, M own, Class<M> type, BiConsumer<Attempt, SortedMap<Integer, M>> then);

  /**
   * Says that this worker has written its part of a checkpoint.
   *
   * @return tells, whenever it is asked, what has become of a rank's part
   */
  IntFunction<Part> announceSave(Path checkpoint);

  /** Asks all workers to stop the loop of this name at one step. */
  void requestStop(String loop);

  /** Returns whether any worker is known to have asked that. */
  boolean isStopRequested(String loop);

  /** Returns whether a loop must stop after so many steps. It may wait for the others' votes. */
  boolean shouldStop(String loop, long stepsDone);

  /** Says that this worker has had a signal, and returns whether the job can go on without it. */
  boolean offerToGoAlone();

  /** Drops out of a job that goes on. From then on this worker meets nobody. */
  void goAlone();

  /** Returns whether this worker, or the whole job, is known to have failed. */
  boolean hasFailed();

  /** Returns whether a round has thrown, so that the program knows of a failure. */
  boolean hasRoundThrown();

  /** Tells the others that this worker has died. */
  void fail(Kind kind, String reason);

  /** Says a provisional goodbye, and frees all but the control connections. */
  void sayGoodbye();

  /** Returns whether others may wait to hear, after the goodbye, if this worker has failed. */
  boolean isLastWordAwaited();

  /** Returns whether another worker may still do rounds. */
  boolean isAnyOtherRunning();

  /** Says the last word, which is that this worker has finished unless it has failed. */
  void close();
}
