package io.flotilla.transport.internal.group;

import io.flotilla.transport.TransportProvider;
import io.flotilla.transport.internal.config.Setting;
import io.flotilla.transport.internal.config.Settings;
import io.flotilla.transport.internal.seal.JobKeys;
import java.nio.file.Path;
import java.util.EnumMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;

/** A worker's checked settings, from which it can join its group. */
public final class GroupSettings {
  private final Settings settings;
  private final TransportProvider provider;

  /**
   * Reads the environment, and finds the transport.
   *
   * @param overrides values set in code, by the name of the variable that each overrides
   * @throws IllegalArgumentException if a setting is malformed
   */
  public GroupSettings(Map<String, String> overrides) {
    Map<Setting, String> code = new EnumMap<>(Setting.class);
    overrides.forEach((variable, value) -> code.put(Setting.ofVariable(variable), value));
    settings = Settings.of(code, System.getenv());
    provider = Providers.find(settings);
  }

  /** Returns an id like {@link Group#id()}, for the run of a worker that is alone. */
  public static String newRunId() {
    return JobKeys.salt();
  }

  /** Joins a group of two or more. {@link Group#join} describes the argument. */
  public Group join(@Nullable Function<String, List<String>> allGather) {
    return Group.join(settings, provider, allGather);
  }

  /** Returns this worker's rank. */
  public int rank() {
    return settings.rank();
  }

  /** Returns the number of ranks. */
  public int size() {
    return settings.size();
  }

  /** Returns this worker's number on its host, or -1 if the group must count it. */
  public int localRank() {
    return settings.localRank();
  }

  /** Returns whether the survivors of a death go on. */
  public boolean isElastic() {
    return settings.elastic();
  }

  /** Returns a value that is equal for two workers if one takes the other's place. */
  public Object place() {
    return List.of(settings.jobId(), settings.rendezvous(), settings.rank());
  }

  /** Returns the name of the job. */
  public String jobId() {
    return settings.jobId();
  }

  /** Returns the name of the transport. */
  public String transport() {
    return settings.transport();
  }

  /** Returns where to write the run log. */
  public Optional<Path> logDirectory() {
    return settings.logDirectory();
  }

  @Override
  public String toString() {
    return settings.toString();
  }
}
