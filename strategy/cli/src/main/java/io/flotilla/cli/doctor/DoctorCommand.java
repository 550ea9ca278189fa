package io.flotilla.cli.doctor;

import static java.util.Objects.requireNonNull;

import com.google.common.base.Throwables;
import io.flotilla.transport.TransportProvider;
import io.flotilla.transport.internal.config.Settings;
import io.flotilla.transport.internal.group.Communicator;
import io.flotilla.transport.internal.group.Group;
import io.flotilla.transport.internal.group.Payload;
import io.flotilla.transport.internal.group.Providers;
import io.flotilla.transport.internal.group.ValueType;
import io.flotilla.transport.internal.net.Endpoint;
import io.flotilla.transport.internal.net.Interfaces;
import io.flotilla.transport.internal.net.PathProbe;
import io.flotilla.transport.internal.net.Sockets;
import io.flotilla.transport.internal.offload.Jna;
import io.flotilla.transport.internal.seal.AesGcm;
import io.flotilla.transport.internal.util.ScratchDirectory;
import java.io.File;
import java.io.IOException;
import java.net.InetAddress;
import java.nio.ByteBuffer;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.Callable;
import org.tensorflow.TensorFlow;
import picocli.CommandLine.Command;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Spec;

/** {@code flotilla doctor}. */
@Command(
    name = "doctor",
    description =
        "Checks this host. Run as the workers of a job, it checks the network between them too.")
public final class DoctorCommand implements Callable<Integer> {
  private static final int WANTED_BUFFER = 1 << 20;
  private static final int TEST_BYTES = 4 << 20;

  /** Every program that uses TensorFlow has this class, and the command's own jar does not. */
  private static final String TENSORFLOW_BINDINGS =
      "/org/tensorflow/internal/c_api/global/tensorflow.class";

  @Spec private CommandSpec spec;
  private boolean failed;

  private interface Check {
    void run() throws IOException;
  }

  @Override
  public Integer call() {
    check("TensorFlow", this::tensorFlow);
    check("JNA", this::jna);
    check("The cipher", this::cipher);
    check("Shared memory", this::sharedMemory);
    check("Socket buffers", this::socketBuffers);
    check("Interfaces", () -> say("ok", "Interfaces: " + Interfaces.describe()));
    check("The job", this::job);
    return failed ? 1 : 0;
  }

  private void tensorFlow() throws IOException {
    if (DoctorCommand.class.getResource(TENSORFLOW_BINDINGS) == null) {
      say(
          "note",
          "TensorFlow is not on the class path. To check it too: java -cp"
              + " YOUR_CLASS_PATH"
              + File.pathSeparator
              + "flotilla-cli.jar io.flotilla.cli.Main doctor");
      return;
    }
    try {
      say(
          "ok",
          "TensorFlow " + TensorFlow.version() + " loads on Java " + Runtime.version().feature());
    } catch (LinkageError e) {
      throw new IOException(
          ("%s. Its libraries for this platform must be on the class path. They are unpacked into"
                  + " ~/.javacpp, which must be writable and not mounted noexec: name another"
                  + " directory by java -Dorg.bytedeco.javacpp.cachedir=DIR")
              .formatted(Throwables.getRootCause(e)),
          e);
    }
  }

  private void jna() throws IOException {
    Jna.check();
    say("ok", "JNA loads");
  }

  private void cipher() {
    AesGcm cipher = AesGcm.fastest();
    say(cipher.fault().isEmpty() ? "ok" : "note", "Data between hosts is sealed with " + cipher);
  }

  private void sharedMemory() throws IOException {
    Path shared = ScratchDirectory.SHARED_MEMORY;
    long free = ScratchDirectory.room(shared);
    boolean roomy = free >= ScratchDirectory.ROOM_NEEDED;
    String advice =
        ScratchDirectory.room(ScratchDirectory.temporary()) > free
            ? ", so buffers go to the temporary directory"
            : ", and the temporary directory has no more. A worker needs 16 MB and more for each"
                + " further link";
    say(
        roomy ? "ok" : "note",
        "%s has %d MB free%s"
            .formatted(shared, free >> 20, roomy ? "" : advice + ". Try docker run --shm-size=1g"));
    int swept = ScratchDirectory.sweep(shared);
    if (swept > 0) {
      say("note", "Deleted the directories of " + swept + " dead workers");
    }
  }

  private void socketBuffers() throws IOException {
    int granted =
        Math.min(
            Sockets.grantedReceiveBuffer(WANTED_BUFFER), Sockets.grantedSendBuffer(WANTED_BUFFER));
    if (granted >= WANTED_BUFFER) {
      say("ok", "UDP socket buffers are large enough for fast links");
    } else {
      say(
          "note",
          "UDP socket buffers stop at "
              + granted
              + " bytes. That works; beyond 1 Gbit/s, sysctl -w net.core.rmem_max=4194304"
              + " net.core.wmem_max=4194304");
    }
  }

  private void job() throws IOException {
    Settings settings = Settings.of(Map.of(), System.getenv());
    TransportProvider provider = Providers.find(settings);
    say("ok", "This is " + settings + ", over " + provider.name());
    if (settings.size() == 1) {
      Endpoint endpoint = Endpoint.choose(settings, InetAddress.getLoopbackAddress());
      // On loopback the default transport would put off starting its driver.
      Providers.all()
          .getOrDefault(provider.name().equals("aeron") ? "aeron-udp" : "", provider)
          .open(endpoint)
          .close();
      say(
          "ok",
          provider.name()
              + " opens on "
              + endpoint.advertisedHost()
              + ". To check a network, start doctor as every worker of a job");
      return;
    }
    try (Group group = Group.join(settings, provider, null)) {
      Endpoint endpoint = group.endpoint();
      say(
          "ok",
          "All "
              + settings.size()
              + " workers met over TCP; this one is "
              + endpoint.advertisedHost()
              + (settings.secret().isPresent()
                  ? ", and seals data between hosts"
                  : ", with no secret"));
      say(
          "ok",
          "This host has ranks %s; data is sealed to ranks %s"
              .formatted(group.ranksOnThisHost(), group.sealedRanks()));
      Communicator communicator = group.openCommunicator();
      path(settings, endpoint, communicator);
      Payload payload =
          new Payload()
              .add(
                  "test",
                  ValueType.FLOAT32,
                  ByteBuffer.allocateDirect(TEST_BYTES),
                  ByteBuffer.allocateDirect(TEST_BYTES));
      long fastest = Long.MAX_VALUE;
      for (int i = 1; i <= 5; i++) {
        long start = System.nanoTime();
        communicator.round(i, payload, attempt -> attempt.allReduceMean(payload));
        fastest = Math.min(fastest, System.nanoTime() - start);
      }
      say(
          "ok",
          "Averaging 4 MB takes %.1f ms, with %d retransmits in five tries"
              .formatted(fastest / 1e6, group.retransmits()));
      group.describeLinks().forEach((rank, way) -> say("ok", "To rank " + rank + ": " + way));
      // Nobody leaves until all have looked at their links.
      communicator.round(Communicator.NO_STEP, new Payload(), attempt -> attempt.allGather(""));
    }
  }

  private void path(Settings settings, Endpoint endpoint, Communicator communicator)
      throws IOException {
    try (PathProbe probe = new PathProbe(endpoint)) {
      String own = probe.address();
      Map<Integer, String> probes = new HashMap<>();
      communicator.round(
          Communicator.NO_STEP, new Payload(), attempt -> probes.putAll(attempt.allGather(own)));
      int next = (settings.rank() + 1) % settings.size();
      Optional<PathProbe.Result> path =
          probe.measure(requireNonNull(probes.get(next), "the next rank has left"));
      if (path.isEmpty()) {
        say(
            "note",
            "TCP passes, but UDP to rank "
                + next
                + " is blocked. The aeron transport then goes over TCP, and aeron-udp fails. Open"
                + " FLOTILLA_PORTS to UDP if the path is long or lossy");
      } else {
        say("ok", "UDP to rank " + next + " carries " + path.get().payload() + " bytes whole");
      }
      // Nobody stops answering until all have finished asking.
      communicator.round(Communicator.NO_STEP, new Payload(), attempt -> attempt.allGather(""));
    }
  }

  private void check(String what, Check check) {
    try {
      check.run();
    } catch (IOException | RuntimeException | LinkageError e) {
      failed = true;
      say("FAIL", what + ": " + (e.getMessage() == null ? e : e.getMessage()));
    }
  }

  private void say(String grade, String finding) {
    spec.commandLine().getOut().printf("%-5s %s%n", grade, finding).flush();
  }
}
