package io.flotilla.transport.internal.config;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.Objects.requireNonNull;

import com.google.common.base.CaseFormat;
import com.google.common.collect.ImmutableList;
import com.google.common.collect.ImmutableMap;
import com.google.common.net.HostAndPort;
import io.flotilla.transport.internal.util.Logs;
import java.nio.file.Path;
import java.time.Duration;
import java.util.EnumMap;
import java.util.Locale;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Function;
import org.slf4j.Logger;

/**
 * A worker's settings, checked. docs/settings.md says what each means.
 *
 * @param source where the rank and size came from
 * @param minWorkers zero if a death fails the job
 * @param startWorkers how many must be there for the job to begin
 */
public record Settings(
    String source,
    int rank,
    int size,
    int localRank,
    ImmutableList<HostAndPort> rendezvous,
    String jobId,
    String transport,
    ImmutableMap<String, String> transportOptions,
    Duration timeout,
    Duration joinTimeout,
    Optional<Duration> lateLimit,
    int minWorkers,
    int startWorkers,
    Optional<String> secret,
    boolean trustedNetwork,
    Optional<String> networkInterface,
    Optional<String> advertise,
    ImmutableList<Integer> ports,
    Optional<Path> logDirectory) {

  /** The most workers that a job may have. Beyond this, rank 0 takes seconds to pass reports on. */
  public static final int MAX_WORKERS = 512;

  /** How long a silent peer counts as alive, unless that is set. */
  public static final Duration DEFAULT_TIMEOUT = Duration.ofSeconds(10);

  private static final Logger log = Logs.of(Settings.class);

  /** A program may read its settings several times. */
  private static final Set<String> WARNED = ConcurrentHashMap.newKeySet();

  /** Reads settings. Those made in code come before the environment's, and a launcher's last. */
  public static Settings of(Map<Setting, String> code, Map<String, String> environment) {
    Map<Setting, Value> values = new EnumMap<>(Setting.class);
    environment.forEach((variable, text) -> {
      if (variable.toUpperCase(Locale.ROOT).startsWith(Setting.PREFIX)) {
        Setting setting = Setting.ofVariable(variable);
        if (!text.isBlank()) {
          values.put(setting, new Value(variable, text.strip()));
        }
      }
    });
    code.forEach((s, text) -> values.put(s, new Value(nameInCode(s), text.strip())));
    return parse(place(values, code, environment), s -> Optional.ofNullable(values.get(s)));
  }

  /** Returns these settings with the rendezvous address that a launcher passed round. */
  public Settings withRendezvous(String address) {
    return new Settings(
        source,
        rank,
        size,
        localRank,
        new Value("the gathered address", address).addresses(),
        jobId,
        transport,
        transportOptions,
        timeout,
        joinTimeout,
        lateLimit,
        minWorkers,
        startWorkers,
        secret,
        trustedNetwork,
        networkInterface,
        advertise,
        ports,
        logDirectory);
  }

  /** Returns whether the survivors of a death go on. */
  public boolean elastic() {
    return minWorkers > 0;
  }

  /** Returns whether this worker may listen beyond loopback. */
  public boolean mayLeaveHost() {
    return secret.isPresent() || trustedNetwork;
  }

  @Override
  public String toString() {
    // The generated form would print the secret.
    return "rank " + rank + " of " + size + " (from " + source + ")";
  }

  private static String nameInCode(Setting setting) {
    return CaseFormat.UPPER_UNDERSCORE.to(CaseFormat.LOWER_CAMEL, setting.name());
  }

  /** Takes the rank and the size from one source, which it names. */
  private static String place(
      Map<Setting, Value> values, Map<Setting, String> code, Map<String, String> environment) {
    boolean inCode = code.containsKey(Setting.RANK);
    checkArgument(
        !inCode || code.containsKey(Setting.SIZE), "rank is set in code, but size is not");
    if (values.containsKey(Setting.RANK)) {
      checkArgument(
          values.containsKey(Setting.SIZE), "FLOTILLA_RANK is set, but FLOTILLA_SIZE is not");
      checkArgument(
          inCode || !code.containsKey(Setting.SIZE), "size is set in code, but rank is not");
      return inCode ? "code" : "FLOTILLA_RANK and FLOTILLA_SIZE";
    }
    Value given = values.get(Setting.SIZE);
    for (Launcher launcher : Launcher.values()) {
      Map<Setting, Value> found = launcher.read(environment);
      if (!found.isEmpty()) {
        Value size = found.getOrDefault(Setting.SIZE, given);
        checkArgument(size != null, "%s gives no size: set FLOTILLA_SIZE", launcher);
        if (given != null && !given.text().equals(requireNonNull(size).text())) {
          throw given.refuse(size.text() + ", as " + size.source() + " says, or not set");
        }
        found.forEach(values::putIfAbsent);
        if (launcher == Launcher.OPEN_MPI) {
          LauncherWarnings.boundToOneCore().ifPresent(Settings::warn);
        }
        return launcher.toString();
      }
    }
    if (given != null && given.integer(1, MAX_WORKERS) > 1) {
      throw new IllegalArgumentException(given.source() + " is set, but FLOTILLA_RANK is not");
    }
    if (given == null) {
      LauncherWarnings.notUnderstood(environment).ifPresent(Settings::warn);
    }
    return "no launcher";
  }

  private static void warn(String warning) {
    if (WARNED.add(warning)) {
      log.warn(warning);
    }
  }

  private static Settings parse(String source, Function<Setting, Optional<Value>> get) {
    int size = get.apply(Setting.SIZE).map(v -> v.integer(1, MAX_WORKERS)).orElse(1);
    int rank = get.apply(Setting.RANK).map(v -> v.integer(0, size - 1)).orElse(0);
    Duration timeout = get.apply(Setting.TIMEOUT).map(Value::duration).orElse(DEFAULT_TIMEOUT);
    Optional<Integer> start = get.apply(Setting.START_WORKERS).map(v -> v.integer(1, size));
    return new Settings(
        source,
        rank,
        size,
        get.apply(Setting.LOCAL_RANK).map(v -> v.integer(0, size - 1)).orElse(-1),
        get.apply(Setting.RENDEZVOUS).map(Value::addresses).orElse(ImmutableList.of()),
        get.apply(Setting.JOB_ID).map(Value::name).orElse("default"),
        get.apply(Setting.TRANSPORT).map(Value::name).orElse("aeron"),
        get.apply(Setting.TRANSPORT_OPTIONS).map(Value::options).orElse(ImmutableMap.of()),
        timeout,
        get.apply(Setting.JOIN_TIMEOUT).map(Value::duration).orElse(timeout.multipliedBy(6)),
        get.apply(Setting.LATE_LIMIT).map(Value::duration),
        get.apply(Setting.MIN_WORKERS)
            .map(v -> v.integer(1, start.orElse(size)))
            .or(() -> start)
            .orElse(0),
        start.orElse(size),
        get.apply(Setting.SECRET).map(Settings::secret),
        get.apply(Setting.TRUSTED_NETWORK).map(Value::flag).orElse(false),
        get.apply(Setting.INTERFACE).map(Value::name),
        get.apply(Setting.ADVERTISE).map(Value::name),
        get.apply(Setting.PORTS).map(Value::ports).orElse(ImmutableList.of(0)),
        get.apply(Setting.LOG_DIR).map(v -> Path.of(v.text())));
  }

  private static String secret(Value value) {
    checkArgument(!value.text().isEmpty(), "%s is empty", value.source());
    return value.text();
  }
}
