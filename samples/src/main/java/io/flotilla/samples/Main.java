package io.flotilla.samples;

import io.flotilla.cli.doctor.DoctorCommand;
import io.flotilla.cli.launch.LaunchCommand;
import io.flotilla.cli.plan.PlanCommand;
import io.flotilla.cli.report.ReportCommand;
import io.flotilla.samples.bench.BenchCommand;
import io.flotilla.samples.experiment.ExperimentCommand;
import io.flotilla.samples.train.PredictCommand;
import io.flotilla.samples.train.TrainCommand;
import java.io.PrintWriter;
import java.nio.charset.Charset;
import java.nio.charset.StandardCharsets;
import java.util.List;
import org.tensorflow.exceptions.TensorFlowException;
import picocli.CommandLine;

/** The {@code flotilla} command of a checkout, which adds the samples to the installed one. */
public final class Main {
  private Main() {}

  /** Runs a command. Bad input ends with code 2, and any other failure with 1. */
  public static void main(String[] arguments) {
    System.setProperty("java.awt.headless", "true");
    CommandLine commands = commandLine();
    if (Charset.defaultCharset().equals(StandardCharsets.US_ASCII)) {
      // With no locale, as in most containers, the names of classes would print as question marks.
      commands.setOut(new PrintWriter(System.out, true, StandardCharsets.UTF_8));
    }
    io.flotilla.cli.Main.runAndExit(commands, arguments);
  }

  static CommandLine commandLine() {
    return io.flotilla.cli.Main.commandLine(
        List.of(
            TrainCommand.class,
            PredictCommand.class,
            LaunchCommand.class,
            PlanCommand.class,
            ExperimentCommand.class,
            ReportCommand.class,
            DoctorCommand.class,
            BenchCommand.class),
        TensorFlowException.class::isInstance);
  }
}
