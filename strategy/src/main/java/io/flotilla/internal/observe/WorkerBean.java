package io.flotilla.internal.observe;

import io.flotilla.transport.internal.group.Loggers;
import java.lang.management.ManagementFactory;
import javax.management.InstanceAlreadyExistsException;
import javax.management.JMException;
import javax.management.MBeanServer;
import javax.management.ObjectName;
import org.slf4j.Logger;

/** Shows a worker's totals in the platform's MBean server. They are read only when asked for. */
final class WorkerBean implements WorkerMXBean {
  private static final Logger log = Loggers.of(WorkerBean.class);

  private final Observers.Source source;

  private WorkerBean(Observers.Source source) {
    this.source = source;
  }

  /** Registers a bean, and returns what removes it. */
  static Runnable register(String jobId, int rank, Observers.Source source) {
    // Quotes would end up in Prometheus's labels, and it has a label "job" of its own.
    String wanted =
        "io.flotilla:type=Worker,job_id=" + jobId.replaceAll("[^\\w.-]", "_") + ",rank=" + rank;
    try {
      MBeanServer server = ManagementFactory.getPlatformMBeanServer();
      for (int copy = 1; ; copy++) {
        ObjectName name = new ObjectName(copy == 1 ? wanted : wanted + ",copy=" + copy);
        try {
          server.registerMBean(new WorkerBean(source), name);
          return () -> unregister(server, name);
        } catch (InstanceAlreadyExistsException taken) {
          // Another job in this JVM has the same id.
        }
      }
    } catch (JMException | RuntimeException e) {
      log.warn("Rank {} has no JMX bean: {}", rank, e.toString());
      return () -> {};
    }
  }

  @Override
  public long getRounds() {
    return source.totals().get().rounds();
  }

  @Override
  public long getBytesSent() {
    return source.bytesSent().getAsLong();
  }

  @Override
  public long getBytesSentToOtherHosts() {
    return source.bytesToOtherHosts().getAsLong();
  }

  @Override
  public double getCommunicationSeconds() {
    return source.totals().get().blocked().toNanos() / 1e9;
  }

  @Override
  public long getLastRoundStep() {
    return source.totals().get().lastRound().map(RoundRecord::step).orElse(0L);
  }

  @Override
  public int getWorkers() {
    return source.ranks().get().size();
  }

  @Override
  public int getDepartures() {
    return source.totals().get().departures().size();
  }

  private static void unregister(MBeanServer server, ObjectName name) {
    try {
      server.unregisterMBean(name);
    } catch (JMException e) {
      log.debug("Something else has removed {}", name, e);
    }
  }
}
