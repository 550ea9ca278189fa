package io.flotilla.samples.train;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.Objects.requireNonNullElse;

import com.google.common.base.Splitter;
import io.flotilla.Devices;
import io.flotilla.Worker;
import io.flotilla.cli.launch.Launcher;
import io.flotilla.internal.loop.ProgressLine;
import io.flotilla.samples.data.Splits;
import io.flotilla.samples.data.Text;
import io.flotilla.samples.launch.Self;
import io.flotilla.samples.model.Network;
import io.flotilla.transport.internal.config.Setting;
import io.flotilla.transport.internal.config.Settings;
import java.io.IOException;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.Callable;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Option;
import picocli.CommandLine.Spec;

/** {@code flotilla train}. */
@Command(
    name = "train",
    description = "Trains a sample network on Fashion-MNIST, or on your own images or text.")
public final class TrainCommand implements Callable<Integer> {
  private static final String PROGRESS = "progress ";

  /** An unfinished run must not look like a success, so all workers exit as for SIGTERM. */
  private static final int STOPPED = 143;

  @Spec private CommandSpec spec;

  @Option(
      names = "--workers",
      description =
          "Start this many processes. Without it, be one worker of whatever launched this.")
  private @Nullable Integer workers;

  @Option(
      names = "--data",
      paramLabel = "DIR",
      description =
          "Images in CLASS/, or in train/CLASS/ and val/CLASS/, or a set in MNIST's or CIFAR-10's"
              + " format. For the transformer, a text file. Default: 10,000 bundled images.")
  private @Nullable Path data;

  @Option(
      names = "--image-size",
      paramLabel = "PIXELS",
      description = "Scale image files to this side. Default: 224 for resnet50, and otherwise 32.")
  private @Nullable Integer imageSize;

  @Option(
      names = "--transport",
      description = "aeron, aeron-udp or tcp. Default: FLOTILLA_TRANSPORT, or aeron.")
  private @Nullable String transport;

  @Option(
      names = "--restarts",
      description = "With --workers, start failed workers again this many times in all.")
  private int restarts;

  @Option(names = "--json", description = "Print progress and the summary for a program to read.")
  private boolean json;

  @Mixin private TrainOptions options = new TrainOptions();

  @Override
  public Integer call() throws IOException, InterruptedException {
    Task task = readData();
    AtomicReference<@Nullable Summary> summary = new AtomicReference<>();
    int code = 0;
    int size = Settings.of(Map.of(), System.getenv()).size();
    int count = requireNonNullElse(workers, size);
    try (ProgressLine line = ProgressLine.onStandardOutput()) {
      TrainingRun.Progress progress =
          json
              ? TrainCommand::printProgress
              : (step, steps, loss) ->
                  line.onBatch(
                      options.epochOf(step, steps, options.stepsPerEpoch(task, count)),
                      step,
                      (double) step / steps,
                      loss);
      // Even a lone worker is a child process, since only its parent can keep TensorFlow quiet.
      if (workers == null && (json || size > 1)) {
        code = work(task, progress, summary::set);
      } else {
        code = launch(count, task, progress, summary::set);
      }
    }
    Summary result = summary.get();
    if (result != null) {
      System.out.println(json ? Self.json().toJson(result) : result.describe());
      if (!json && options.out != null) {
        System.out.println("Model           " + new RunDirectory(options.out).model());
      }
    }
    return code;
  }

  private Task readData() throws IOException {
    if (options.model != Network.TRANSFORMER) {
      int side = options.model == Network.RESNET50 ? 224 : 32;
      return new ImageTask(Splits.read(data, imageSize, side, !options.noAugment));
    }
    if (data == null || imageSize != null) {
      throw new IllegalArgumentException(
          "--model transformer needs --data with a text file, and takes no --image-size");
    }
    return new TextTask(Text.read(data));
  }

  private int launch(int count, Task task, TrainingRun.Progress progress, Consumer<Summary> summary)
      throws IOException, InterruptedException {
    List<String> command = json ? Self.asWorker(spec) : Self.asWorker(spec, "--json");
    Launcher launcher = new Launcher(count, rank -> command).restarts(restarts);
    options.check(task, count);
    checkArgument(
        count == 1 || !"memory".equals(transport),
        "--transport memory joins threads, not processes");
    checkOutIsFree();
    return launcher
        .environment(
            rank -> transport == null ? Map.of() : Map.of(Setting.TRANSPORT.variable(), transport))
        .quietTensorFlow()
        .output((line, rank) -> {
          if (line.startsWith(PROGRESS)) {
            List<String> words = Splitter.on(' ').splitToList(line);
            progress.at(
                Long.parseLong(words.get(1)),
                Long.parseLong(words.get(2)),
                Double.parseDouble(words.get(3)));
          } else if (line.startsWith("{")) {
            summary.accept(Self.json().fromJson(line, Summary.class));
          } else {
            System.out.println("[" + rank + "] " + line);
          }
        })
        .run();
  }

  /** Trains as one worker, and returns the exit code. */
  private int work(Task task, TrainingRun.Progress progress, Consumer<Summary> summary)
      throws IOException {
    if (!TrainingRun.isElastic()) {
      checkOutIsFree(); // Otherwise this may be a restart, and the checkpoints its own job's.
    }
    Worker.Builder builder = Worker.builder();
    Optional.ofNullable(transport).ifPresent(builder::transport);
    Optional.ofNullable(options.out).ifPresent(builder::logDir);
    AtomicInteger code = new AtomicInteger();
    builder.run(worker -> {
      if (options.out != null) {
        worker.stopOnSignal(Duration.ofSeconds(Launcher.DEFAULT_GRACE_SECONDS));
      }
      try {
        train(task, worker, progress).ifPresent(summary);
      } catch (TrainingRun.Stopped e) {
        // This is no crash, so the body must return.
        System.err.println("flotilla: " + e.getMessage());
        code.set(STOPPED);
      }
    });
    return code.get();
  }

  private Optional<Summary> train(Task task, Worker worker, TrainingRun.Progress progress)
      throws IOException {
    Optional<Summary> summary =
        new TrainingRun(options, task, worker).run(Devices.sessionConfig(worker), progress);
    if (options.out != null && summary.isPresent()) {
      new RunDirectory(options.out).writeSummary(summary.get());
    }
    return summary;
  }

  private void checkOutIsFree() throws IOException {
    checkArgument(
        options.out == null || options.resume || !new RunDirectory(options.out).hasCheckpoints(),
        "%s holds the checkpoints of another run. Add --resume to carry it on, or choose another"
            + " --out",
        options.out);
  }

  private static void printProgress(long step, long steps, double loss) {
    if (step % Math.max(1, Math.min(50, steps / 100)) == 0 || step == steps) {
      System.out.println(PROGRESS + step + " " + steps + " " + loss);
    }
  }
}
