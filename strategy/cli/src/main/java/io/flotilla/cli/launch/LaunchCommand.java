package io.flotilla.cli.launch;

import com.google.common.base.Splitter;
import java.io.IOException;
import java.util.List;
import java.util.Map;
import java.util.concurrent.Callable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;

/** {@code flotilla launch}. */
@Command(name = "launch", description = "Runs any program as several workers on this machine.")
public final class LaunchCommand implements Callable<Integer> {
  @Option(
      names = {"-n", "--workers"},
      required = true,
      description = "How many workers.")
  private int workers;

  @Option(
      names = "--restarts",
      description = "Go on without a failed worker, and start it again, this many times in all.")
  private int restarts;

  @Option(
      names = "--grace",
      paramLabel = "SECONDS",
      description = "After SIGTERM or Ctrl-C, wait this long for the workers to save and end.")
  private int grace = Launcher.DEFAULT_GRACE_SECONDS;

  @Option(
      names = "--gpus",
      split = ",",
      paramLabel = "ID",
      description = "GPUs to deal out, one to each worker. Default: those of CUDA_VISIBLE_DEVICES.")
  private List<String> gpus = List.of();

  @Parameters(
      arity = "1..*",
      paramLabel = "COMMAND",
      description = "The program and its arguments.")
  private List<String> command = List.of();

  @Override
  public Integer call() throws IOException, InterruptedException {
    List<String> deck =
        gpus.isEmpty()
            ? Splitter.on(',')
                .omitEmptyStrings()
                .splitToList(System.getenv().getOrDefault("CUDA_VISIBLE_DEVICES", ""))
            : gpus;
    return new Launcher(workers, rank -> command)
        .restarts(restarts)
        .grace(grace)
        .environment(rank ->
            deck.isEmpty()
                ? Map.of()
                : Map.of("CUDA_VISIBLE_DEVICES", deck.get(rank % deck.size())))
        .run();
  }
}
