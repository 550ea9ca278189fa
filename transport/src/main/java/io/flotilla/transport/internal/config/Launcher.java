package io.flotilla.transport.internal.config;

import static java.util.Objects.requireNonNull;
import static java.util.stream.Collectors.joining;

import com.google.common.base.Strings;
import com.google.common.net.HostAndPort;
import java.util.EnumMap;
import java.util.Map;
import java.util.Optional;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;

/** The launchers whose variables a worker understands, innermost first. */
enum Launcher {
  TF_CONFIG("TF_CONFIG"),
  TORCHRUN("torchrun"),
  OPEN_MPI("Open MPI"),
  MPICH("MPICH"),
  SLURM("SLURM"),
  KUBERNETES("a Kubernetes indexed Job"),
  PARTIAL_TF_CONFIG("a TF_CONFIG that lists no whole cluster");

  private static final String LOOPBACK = "127.0.0.1";
  private static final int KUBERNETES_PORT = 29_400;
  private static final Pattern FIRST_NODE = Pattern.compile("([^,\\[]+)(?:\\[(\\d+)[^]]*])?");

  private final String title;

  Launcher(String title) {
    this.title = title;
  }

  /** Returns the settings that this launcher implies, or none if it did not start us. */
  Map<Setting, Value> read(Map<String, String> environment) {
    Found found = new Found(environment);
    switch (this) {
      case TF_CONFIG ->
          found.get("TF_CONFIG").ifPresent(v -> found.values.putAll(TfConfig.read(v)));
      case PARTIAL_TF_CONFIG ->
          found.get("TF_CONFIG").ifPresent(v -> found.values.putAll(TfConfig.readRank(v)));
      case TORCHRUN -> torchrun(found);
      case OPEN_MPI -> {
        if (found.place("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE")) {
          found.take(Setting.LOCAL_RANK, "OMPI_COMM_WORLD_LOCAL_RANK");
          found.take(Setting.JOB_ID, "PMIX_NAMESPACE");
          if (found.allHere("OMPI_COMM_WORLD_LOCAL_SIZE")) {
            found.meet(LOOPBACK, found.portOfJob());
          }
        }
      }
      case MPICH -> {
        // srun sets these too, and its own variables also give the hosts, so it takes precedence.
        if (found.get("SLURM_STEP_NUM_TASKS").isEmpty() || found.has("MPI_LOCALNRANKS")) {
          if (found.place("PMI_RANK", "PMI_SIZE")) {
            found.take(Setting.LOCAL_RANK, "MPI_LOCALRANKID");
          }
        }
      }
      case SLURM -> slurm(found);
      case KUBERNETES -> {
        if (found.has("JOB_COMPLETION_INDEX")) {
          found.take(Setting.RANK, "JOB_COMPLETION_INDEX");
          found.get("HOSTNAME").ifPresent(pod -> meetAtFirstPod(found, pod.text()));
        }
      }
    }
    return found.values;
  }

  @Override
  public String toString() {
    return title;
  }

  private static void torchrun(Found found) {
    if (found.place("RANK", "WORLD_SIZE")) {
      found.take(Setting.LOCAL_RANK, "LOCAL_RANK");
      found.take(Setting.JOB_ID, "TORCHELASTIC_RUN_ID");
      Optional<String> host =
          found.allHere("LOCAL_WORLD_SIZE")
              ? Optional.of(LOOPBACK)
              : found.get("MASTER_ADDR").map(Value::text);
      // torchrun holds MASTER_PORT itself, and a second torchrun is mostly given the next.
      Optional<Integer> port = found.get("MASTER_PORT").map(v -> portOf(v.integer(1, 65_535)));
      if (host.isPresent() && port.isPresent()) {
        found.meet(host.get(), port.get());
      }
    }
  }

  /** Maps a number to a port below the ephemeral range, which is never the number itself. */
  private static int portOf(int number) {
    return 20_000 + Math.floorMod(number, 9_000);
  }

  private static void slurm(Found found) {
    if (!found.place("SLURM_PROCID", "SLURM_STEP_NUM_TASKS")) {
      return;
    }
    found.take(Setting.LOCAL_RANK, "SLURM_LOCALID");
    String job =
        Stream.of("SLURM_JOB_ID", "SLURM_STEP_ID")
            .map(variable -> found.get(variable).map(Value::text).orElse("0"))
            .collect(joining("."));
    found.values.put(Setting.JOB_ID, new Value("SLURM_JOB_ID", job));
    if (found.get("SLURM_STEP_NUM_NODES").filter(v -> v.text().equals("1")).isPresent()) {
      found.meet(LOOPBACK, found.portOfJob());
    } else {
      found.get("SLURM_STEP_NODELIST").ifPresent(v -> found.meet(firstNode(v), found.portOfJob()));
    }
  }

  /** Returns the first host of a list such as {@code rack[1-2]n[009-011],m5}. */
  private static String firstNode(Value nodes) {
    StringBuilder host = new StringBuilder();
    Matcher part = FIRST_NODE.matcher(nodes.text());
    while (part.lookingAt()) {
      host.append(part.group(1)).append(Strings.nullToEmpty(part.group(2)));
      part.region(part.end(), nodes.text().length());
    }
    int rest = part.regionStart();
    if (host.isEmpty() || (rest < nodes.text().length() && nodes.text().charAt(rest) != ',')) {
      throw nodes.refuse("a node list such as n[009-011],m5");
    }
    return host.toString();
  }

  /** Pods are named job-index; the headless service is taken to have the Job's name. */
  private static void meetAtFirstPod(Found found, String pod) {
    String job = pod.replaceFirst("-\\d+$", "");
    if (!job.equals(pod)) {
      found.meet(job + "-0." + job, KUBERNETES_PORT);
    }
  }

  private static final class Found {
    final Map<Setting, Value> values = new EnumMap<>(Setting.class);
    private final Map<String, String> environment;

    Found(Map<String, String> environment) {
      this.environment = environment;
    }

    Optional<Value> get(String variable) {
      String text = environment.getOrDefault(variable, "").strip();
      return text.isEmpty() ? Optional.empty() : Optional.of(new Value(variable, text));
    }

    boolean has(String variable) {
      return get(variable).isPresent();
    }

    void take(Setting setting, String variable) {
      get(variable).ifPresent(value -> values.put(setting, value));
    }

    boolean place(String rank, String size) {
      if (has(rank) && has(size)) {
        take(Setting.RANK, rank);
        take(Setting.SIZE, size);
      }
      return !values.isEmpty();
    }

    boolean allHere(String localSize) {
      String size = requireNonNull(values.get(Setting.SIZE)).text();
      return get(localSize).filter(local -> local.text().equals(size)).isPresent();
    }

    /** Returns a port that every task of the job works out alike. */
    int portOfJob() {
      Value job = values.get(Setting.JOB_ID);
      return portOf(job == null ? 0 : job.text().hashCode());
    }

    void meet(String host, int port) {
      String address = HostAndPort.fromParts(host, port).toString();
      values.put(Setting.RENDEZVOUS, new Value("the launcher's address", address));
    }
  }
}
