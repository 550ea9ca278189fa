package io.flotilla.transport.internal.config;

import com.google.common.base.Splitter;
import com.google.common.primitives.Ints;
import java.io.IOException;
import java.math.BigInteger;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.stream.Stream;

/** Notices a launcher that has started this worker in a way that its user cannot have meant. */
final class LauncherWarnings {
  /** Above 1, each of these says that there are other tasks. */
  private static final List<String> SIZES =
      List.of(
          "WORLD_SIZE",
          "OMPI_COMM_WORLD_SIZE",
          "PMI_SIZE",
          "MV2_COMM_WORLD_SIZE",
          "HOROVOD_SIZE",
          "SLURM_NTASKS",
          "SLURM_JOB_NUM_NODES",
          "JSM_NAMESPACE_SIZE",
          "FLUX_JOB_SIZE",
          "PET_NNODES",
          "DMLC_NUM_WORKER",
          "AWS_BATCH_JOB_NUM_NODES");

  /** Above 0, so does each of these. */
  private static final List<String> RANKS =
      List.of(
          "RANK",
          "NODE_RANK",
          "OMPI_COMM_WORLD_RANK",
          "PMI_RANK",
          "PMIX_RANK",
          "PALS_RANKID",
          "ALPS_APP_PE",
          "SLURM_PROCID");

  /** These list several hosts if they have a comma. */
  private static final List<String> HOSTS = List.of("SM_HOSTS", "VC_WORKER_HOSTS");

  private LauncherWarnings() {}

  /** Returns a warning for a worker that has found no rank, if there are signs of other tasks. */
  static Optional<String> notUnderstood(Map<String, String> environment) {
    return Stream.of(
            SIZES.stream().filter(variable -> numberIn(environment, variable) > 1),
            RANKS.stream().filter(variable -> numberIn(environment, variable) > 0),
            HOSTS.stream().filter(variable -> environment.getOrDefault(variable, "").contains(",")))
        .flatMap(variables -> variables)
        .findFirst()
        .map(variable ->
            ("%s is %s, but no launcher that Flotilla knows has given a rank and a size, so"
                    + " this worker trains alone. Use srun, mpirun or torchrun, or set"
                    + " FLOTILLA_RANK and FLOTILLA_SIZE. Set FLOTILLA_SIZE=1 if that is what you"
                    + " want.")
                .formatted(variable, environment.get(variable)));
  }

  /** Returns a warning if this process, which mpirun has started, may use only one core. */
  static Optional<String> boundToOneCore() {
    try {
      int allowed =
          Files.readAllLines(Path.of("/proc/self/status")).stream()
              .filter(line -> line.startsWith("Cpus_allowed:"))
              .mapToInt(line -> new BigInteger(line.replaceAll(".*\\s|,", ""), 16).bitCount())
              .sum();
      long all =
          Splitter.on('\n')
              .splitToStream(Files.readString(Path.of("/proc/stat")))
              .filter(line -> line.matches("cpu\\d.*"))
              .count();
      // One core has up to two hardware threads.
      return allowed == 0 || allowed > 2 || allowed >= all
          ? Optional.empty()
          : Optional.of(
              ("This worker is bound to %d of the host's %d processors, which TensorFlow's threads"
                      + " and Flotilla's must share. Give mpirun --bind-to none.")
                  .formatted(allowed, all));
    } catch (IOException notLinux) {
      return Optional.empty();
    }
  }

  private static int numberIn(Map<String, String> environment, String variable) {
    Integer number = Ints.tryParse(environment.getOrDefault(variable, "").strip());
    return number == null ? 0 : number;
  }
}
