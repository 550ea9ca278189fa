package io.flotilla.internal.observe;

import io.flotilla.transport.internal.group.Loggers;
import java.io.Closeable;
import java.io.IOException;
import java.nio.file.Path;
import java.util.Collection;
import java.util.List;
import java.util.Optional;
import org.agrona.CloseHelper;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.tensorflow.proto.Event;
import org.tensorflow.proto.SessionLog;
import org.tensorflow.proto.Summary;

/**
 * One worker's scalars for TensorBoard. Each rank is a run there, and each of its lives adds a file
 * once it has something to show.
 */
final class TensorBoardLog implements Sink, Closeable {
  private static final Logger log = Loggers.of(TensorBoardLog.class);
  private static final long NONE = -1;

  private final int rank;
  private volatile @Nullable Path directory;
  private @Nullable EventFile file;
  private long repeatsFrom = NONE;

  /** With no directory, every method does nothing. */
  TensorBoardLog(Optional<Path> logDirectory, int rank) {
    this.rank = rank;
    directory =
        logDirectory.map(logs -> logs.resolve("tensorboard").resolve("rank-" + rank)).orElse(null);
  }

  @Override
  public boolean wantsDrift() {
    return directory != null;
  }

  @Override
  public void onRound(RoundRecord round) {
    if (directory != null) {
      Summary.Builder figures = Summary.newBuilder();
      add(figures, "round/interval", round.interval());
      add(figures, "round/bytes_sent", (double) round.bytesSent());
      add(figures, "round/wait_ms", round.waitTime().toNanos() / 1e6);
      add(figures, "round/transfer_ms", round.transferTime().toNanos() / 1e6);
      add(figures, "round/blocked_ms", round.blockedTime().toNanos() / 1e6);
      add(figures, "round/slowest_rank", round.slowestRank());
      add(figures, "round/retransmits", (double) round.retransmits());
      add(figures, "round/workers", round.ranks().size());
      if (!Double.isNaN(round.drift())) {
        add(figures, "round/drift", round.drift());
      }
      write(round.step(), figures);
    }
  }

  @Override
  public void onMembershipChange(int generation, List<Integer> ranks, Collection<String> losses) {
    // The next round's number of workers shows it.
  }

  void metric(String name, long step, double value) {
    if (directory != null) {
      Summary.Builder figure = Summary.newBuilder();
      add(figure, name, value);
      write(step, figure);
    }
  }

  /**
   * Notes that earlier lives' work from a step on has been lost. TensorBoard is told to drop it
   * only once this life has come that far, so a program that just evaluates erases nothing.
   */
  synchronized void repeatFrom(long step) {
    repeatsFrom = step;
  }

  @Override
  public synchronized void close() {
    CloseHelper.quietClose(file);
    directory = null;
  }

  private synchronized void write(long step, Summary.Builder figures) {
    Path target = directory;
    if (target == null) {
      return;
    }
    try {
      EventFile out = file == null ? new EventFile(target) : file;
      file = out;
      if (repeatsFrom != NONE && step >= repeatsFrom) {
        Event.Builder restart = Event.newBuilder().setStep(repeatsFrom);
        restart.getSessionLogBuilder().setStatus(SessionLog.SessionStatus.START);
        // TensorBoard takes the first that it sees for the start of the run, and drops nothing.
        out.write(restart);
        out.write(restart);
        repeatsFrom = NONE;
      }
      out.write(Event.newBuilder().setStep(step).setSummary(figures));
    } catch (IOException e) {
      log.warn(
          "Rank {} stops writing for TensorBoard, and goes on training: {}", rank, e.toString());
      close();
    }
  }

  private static void add(Summary.Builder figures, String tag, double value) {
    figures.addValueBuilder().setTag(tag).setSimpleValue((float) value);
  }
}
