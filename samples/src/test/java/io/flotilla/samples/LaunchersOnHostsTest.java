package io.flotilla.samples;

import static java.util.stream.Collectors.joining;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.base.Splitter;
import io.flotilla.samples.bench.Hosts;
import io.flotilla.samples.launch.Self;
import io.flotilla.transport.testing.internal.Child;
import io.flotilla.transport.testing.internal.Together;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Real launchers, on hosts that have no route to anywhere else. */
@Tag("launchers")
class LaunchersOnHostsTest extends OnHosts {
  private static final List<String> PROGRAM = Child.java(HostsTest.Program.class, "periodic");

  @Test
  void torchrunStartsAJobOnTwoHosts() throws Exception {
    Hosts hosts = hosts(2, 1500);
    List<Child> agents = new ArrayList<>();
    for (int host = 0; host < 2; host++) {
      // Debian's torchrun fails on its own default redirects under Python 3.11.
      String torchrun =
          "/usr/bin/python3 -m torch.distributed.run --no_python --redirects 1 --tee 1 --nnodes 2"
              + " --node_rank %d --master_addr %s".formatted(host, Hosts.address(0));
      agents.add(keep(new Child(hosts.on(host, join(torchrun, PROGRAM)), offline())));
    }
    assertThat(HostsTest.bits(agents.get(0).succeeds()))
        .isEqualTo(HostsTest.bits(agents.get(1).succeeds()))
        .endsWith("of 2");
  }

  @Test
  void mpirunStartsAJobOnTwoHostsAndItsBindingIsNamed() throws Exception {
    Hosts hosts = hosts(2, 1500);
    Path ssh =
        script(
            "ssh-by-namespace",
            "shift; exec " + quoted(hosts.on(1, List.of("sh", "-c"))) + " \"$*\"");
    String mpirun =
        ("mpirun --allow-run-as-root --mca plm_rsh_agent %s --mca orte_keep_fqdn_hostnames 1"
                + " --bind-to core -H %s,%s -x FLOTILLA_SECRET -x FLOTILLA_RENDEZVOUS=%2$s:29400")
            .formatted(ssh, Hosts.address(0), Hosts.address(1));
    String output = keep(new Child(hosts.on(0, join(mpirun, PROGRAM)), offline())).succeeds();
    assertThat(output).contains("rank 1 of 2 (from Open MPI)", "--bind-to none");
    assertThat(output.lines().filter(line -> line.startsWith("bits")))
        .hasSize(2)
        .containsOnly(HostsTest.bits(output));
  }

  @Test
  void theSlurmScriptCarriesOnAfterARequeue() throws Exception {
    Hosts hosts = hosts(1, 1500);
    Map<String, String> environment = startSlurm(hosts);
    script("flotilla", "exec " + quoted(Self.command(List.of())) + " \"$@\"");
    String slurm =
        "export SLURM_CONF=%s; cd %s; ".formatted(environment.get("SLURM_CONF"), directory);
    hosts.run(
        0,
        slurm
            + "sbatch "
            + Path.of("deploy/slurm.sh").toAbsolutePath()
            + " --epochs 40 --hidden 32");
    try {
      Path run = directory.resolve("runs/1");
      Together.await("a checkpoint", () -> Files.exists(run.resolve("checkpoints")));
      hosts.run(0, slurm + "scontrol requeue 1");
      Together.await(
          "the requeue", () -> hosts.run(0, slurm + "squeue -h -o %T").contains("PENDING"));
      assertThat(run.resolve("summary.json")).doesNotExist();
      hosts.run(0, slurm + "scontrol update JobId=1 StartTime=now");
      Together.await("the end of the job", () -> hosts.run(0, slurm + "squeue -h").isBlank());
      assertThat(Files.readString(directory.resolve("slurm-1.out"))).contains("stopped and saved");
      assertThat(hosts.run(0, slurm + "scontrol show job 1"))
          .contains("JobState=COMPLETED", "Restarts=1");
      assertThat(Cli.summary(run).workers()).isEqualTo(4);
      assertThat(Cli.summary(run).rounds()).isLessThan(Cli.summary(run).steps() / 8);
    } finally {
      hosts.run(0, slurm + "scancel --signal=KILL --full 1 || true");
    }
  }

  /** Starts a cluster of four nodes, which are all this one host. */
  private Map<String, String> startSlurm(Hosts hosts) throws Exception {
    Path socket = directory.resolve("munge.socket");
    Path configuration =
        Files.writeString(
            directory.resolve("slurm.conf"),
            """
            ClusterName=test
            SlurmctldHost=%2$s(127.0.0.1)
            SlurmUser=root
            AuthInfo=socket=%3$s,cred_expire=5
            StateSaveLocation=%1$s/state
            SlurmdSpoolDir=%1$s/spool-%%n
            SlurmctldPidFile=%1$s/slurmctld.pid
            SlurmdPidFile=%1$s/%%n.pid
            ProctrackType=proctrack/linuxproc
            MpiDefault=none
            SlurmdParameters=config_overrides
            SchedulerParameters=sched_interval=1,batch_sched_delay=0
            NodeName=127.0.0.[1-4] NodeHostname=%2$s NodeAddr=127.0.0.1 Port=[7001-7004] CPUs=8
            PartitionName=all Nodes=ALL Default=YES
            """
                .formatted(directory, hosts.run(0, "hostname -s").strip(), socket));
    // A test host has no cgroup file system, which only the older plug-in can do without.
    Files.writeString(directory.resolve("cgroup.conf"), "CgroupPlugin=cgroup/v1\n");
    Map<String, String> environment = Map.of("SLURM_CONF", configuration.toString());
    hosts.run(0, "mungekey --create --keyfile " + directory.resolve("munge.key"));
    String munged =
        "munged --foreground --force --socket %s --key-file %s/munge.key --pid-file %2$s/munge.pid --seed-file %2$s/munge.seed"
            .formatted(socket, directory);
    keep(new Child(hosts.on(0, join(munged, List.of())), environment));
    Together.await("munged", () -> Files.exists(socket));
    keep(new Child(hosts.on(0, List.of("slurmctld", "-D")), environment))
        .awaitOutput("Running as primary");
    for (int node = 1; node <= 4; node++) {
      keep(new Child(hosts.on(0, List.of("slurmd", "-D", "-N", "127.0.0." + node)), environment))
          .awaitOutput("slurmd started on");
    }
    return environment;
  }

  /** Keeps the launchers from waiting for a name server. */
  private static Map<String, String> offline() {
    return with("RES_OPTIONS", "timeout:1 attempts:1");
  }

  private Path script(String name, String line) throws IOException {
    Path file = Files.writeString(directory.resolve(name), "#!/bin/sh\n" + line + "\n");
    return Files.setPosixFilePermissions(file, PosixFilePermissions.fromString("rwx------"));
  }

  private static String quoted(List<String> words) {
    return words.stream().map(word -> "'" + word + "'").collect(joining(" "));
  }

  private static List<String> join(String words, List<String> more) {
    return Stream.concat(Splitter.on(' ').splitToStream(words), more.stream()).toList();
  }
}
