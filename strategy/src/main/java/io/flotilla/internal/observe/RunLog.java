package io.flotilla.internal.observe;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.collect.ImmutableMap;
import com.google.gson.Gson;
import com.google.gson.GsonBuilder;
import io.flotilla.internal.option.Combination;
import io.flotilla.internal.option.Option;
import io.flotilla.internal.storage.Locations;
import io.flotilla.transport.internal.group.GroupSettings;
import io.flotilla.transport.internal.group.Loggers;
import java.io.Closeable;
import java.io.File;
import java.io.FileOutputStream;
import java.io.IOException;
import java.io.OutputStream;
import java.io.RandomAccessFile;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Collection;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import org.agrona.CloseHelper;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;

/**
 * One worker's log: a JSON object a line, each written whole as it happens so that a kill loses
 * none but the last. docs/observing.md gives the format.
 */
public final class RunLog implements Sink, Closeable {
  private static final Logger log = Loggers.of(RunLog.class);
  private static final int FORMAT = 1;
  private static final Gson GSON = new GsonBuilder().disableHtmlEscaping().create();

  private final int rank;
  private volatile @Nullable OutputStream file;
  private boolean failed;

  private RunLog(int rank, @Nullable OutputStream file) {
    this.rank = rank;
    this.file = file;
  }

  /** Opens the rank's file to add to it. With no directory, every method does nothing. */
  static RunLog open(GroupSettings settings) {
    if (settings.logDirectory().isEmpty()) {
      return new RunLog(settings.rank(), null);
    }
    Path directory = Locations.checked(settings.logDirectory().get());
    try {
      Files.createDirectories(directory);
      File path = directory.resolve("rank-" + settings.rank() + ".jsonl").toFile();
      // Unlike a channel, this stream survives an interrupt of the thread that writes.
      OutputStream file = new FileOutputStream(path, true);
      if (endsMidLine(path)) {
        file.write('\n');
      }
      return new RunLog(settings.rank(), file);
    } catch (IOException e) {
      throw new IllegalArgumentException(
          "FLOTILLA_LOG_DIR is '" + directory + "', which cannot be written: " + e, e);
    }
  }

  @Override
  public boolean wantsDrift() {
    return file != null;
  }

  /** Writes the first line of this worker's life. */
  void start(GroupSettings settings, String run, boolean rejoined, int localRank) {
    write(
        "start",
        "run",
        run,
        "job",
        settings.jobId(),
        "size",
        settings.size(),
        "transport",
        settings.transport(),
        "rejoined",
        rejoined,
        "local_rank",
        localRank);
  }

  /** Writes the calls that made the strategy of a training op, and what its optimizer adds. */
  public void strategy(String calls, Combination all) {
    write(
        "strategy",
        "name",
        calls,
        "sparse_tables",
        all.has(Option.SPARSE_TABLES),
        "other_slots",
        all.has(Option.OTHER_SLOTS));
  }

  @Override
  public void onRound(RoundRecord round) {
    if (file != null) {
      write(
          "round",
          "step",
          round.step(),
          "interval",
          round.interval(),
          "bytes_sent",
          round.bytesSent(),
          "wait_ms",
          round.waitTime().toNanos() / 1e6,
          "transfer_ms",
          round.transferTime().toNanos() / 1e6,
          "blocked_ms",
          round.blockedTime().toNanos() / 1e6,
          "slowest_rank",
          round.slowestRank(),
          "drift",
          round.drift(),
          "retransmits",
          round.retransmits(),
          "generation",
          round.generation(),
          "workers",
          round.ranks().size());
    }
  }

  @Override
  public void onMembershipChange(int generation, List<Integer> ranks, Collection<String> losses) {
    write("membership", "generation", generation, "ranks", ranks, "losses", List.copyOf(losses));
  }

  /** Writes the step of the checkpoint from which this run goes on. */
  void resume(long step) {
    write("resume", "step", step);
  }

  /** Writes a figure of the user's. */
  void metric(String name, long step, double value) {
    write("metric", "name", name, "step", step, "value", value);
  }

  @Override
  public synchronized void onFailure(String reason) {
    if (!failed) {
      failed = true;
      write("failure", "reason", reason);
    }
  }

  /** Adds a failure that has come to light only after this log was closed. */
  public synchronized void onLateFailure(GroupSettings settings, String reason) {
    if (file != null) {
      onFailure(reason);
    } else if (!failed) {
      try (RunLog again = open(settings)) {
        again.onFailure(reason);
      } catch (IllegalArgumentException unwritable) {
        // The other workers' logs have it too.
      }
    }
  }

  /** Writes that this worker has been closed, and all the bytes of state that it sent. */
  public void end(long bytesSent) {
    write("end", "bytes_sent", bytesSent);
  }

  @Override
  public synchronized void close() {
    CloseHelper.quietClose(file);
    file = null;
  }

  private synchronized void write(String event, Object... keysAndValues) {
    OutputStream out = file;
    if (out == null) {
      return;
    }
    Map<Object, Object> line =
        new LinkedHashMap<>(
            ImmutableMap.of(
                "format",
                FORMAT,
                "event",
                event,
                "time_ms",
                System.currentTimeMillis(),
                "rank",
                rank));
    for (int i = 0; i < keysAndValues.length; i += 2) {
      // JSON has no NaN or infinity.
      if (!(keysAndValues[i + 1] instanceof Double number) || Double.isFinite(number)) {
        line.put(keysAndValues[i], keysAndValues[i + 1]);
      }
    }
    try {
      out.write((GSON.toJson(line) + "\n").getBytes(UTF_8));
    } catch (IOException e) {
      log.warn("Rank {} stops writing its log, and goes on training: {}", rank, e.toString());
      close();
    }
  }

  private static boolean endsMidLine(File path) throws IOException {
    try (RandomAccessFile log = new RandomAccessFile(path, "r")) {
      log.seek(Math.max(0, log.length() - 1));
      return log.length() > 0 && log.read() != '\n';
    }
  }
}
