package io.flotilla.transport.internal.config;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.base.Splitter;
import io.flotilla.transport.testing.internal.Together;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

class SettingsTest {
  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      textBlock =
          """
          FLOTILLA_RANK=2 FLOTILLA_SIZE=2          | FLOTILLA_RANK is '2'
          FLOTILLA_RANK=one FLOTILLA_SIZE=2        | FLOTILLA_RANK is 'one'
          FLOTILLA_RANK=0                          | FLOTILLA_SIZE is not
          FLOTILLA_SIZE=2                          | FLOTILLA_RANK is not
          FLOTILLA_SIZE=0                          | FLOTILLA_SIZE is '0'
          FLOTILLA_RENDEVOUS=a:1                   | Did you mean FLOTILLA_RENDEZVOUS?
          flotilla_timeout=5s                      | Did you mean FLOTILLA_TIMEOUT?
          FLOTILLA_RENDEZVOUS=node1                | FLOTILLA_RENDEZVOUS is 'node1'
          FLOTILLA_RENDEZVOUS=node1:70000          | FLOTILLA_RENDEZVOUS is 'node1:70000'
          FLOTILLA_TIMEOUT=10                      | FLOTILLA_TIMEOUT is '10'
          FLOTILLA_TIMEOUT=10ms                    | between 1s and
          FLOTILLA_MIN_WORKERS=2                   | FLOTILLA_MIN_WORKERS is '2'
          FLOTILLA_TRUSTED_NETWORK=maybe           | FLOTILLA_TRUSTED_NETWORK is 'maybe'
          FLOTILLA_PORTS=9-8                       | FLOTILLA_PORTS is '9-8'
          FLOTILLA_TRANSPORT_OPTIONS=mtu           | FLOTILLA_TRANSPORT_OPTIONS is 'mtu'
          JOB_COMPLETION_INDEX=1                   | set FLOTILLA_SIZE
          RANK=1 WORLD_SIZE=4 FLOTILLA_SIZE=2      | as WORLD_SIZE says
          RANK=4 WORLD_SIZE=4                      | RANK is '4'
          FLOTILLA_RANK=0 FLOTILLA_SIZE=4 FLOTILLA_START_WORKERS=5 | FLOTILLA_START_WORKERS is '5'
          FLOTILLA_RANK=0 FLOTILLA_SIZE=4 FLOTILLA_START_WORKERS=2 FLOTILLA_MIN_WORKERS=3 | from 1 to 2
          TF_CONFIG={"sparseCluster":{"worker":{"0":"w:1"}},"task":{"type":"worker","index":0}} | set FLOTILLA_SIZE
          TF_CONFIG={"task":{"type":"worker","index":2}} | set FLOTILLA_SIZE
          TF_CONFIG={                              | TF_CONFIG is '{'
          TF_CONFIG={"cluster":{"worker":["a:1"]},"task":{"type":"ps","index":0}} | not for a ps
          TF_CONFIG={"cluster":{"worker":["a:1"]},"task":{"type":"worker","index":1}} | that its cluster lists
          """)
  void aBadVariableIsRefusedByName(String variables, String message) {
    assertThatThrownBy(() -> read(variables))
        .isInstanceOf(IllegalArgumentException.class)
        .hasMessageContaining(message);
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      textBlock =
          """
          HOME=/                                                                  | 0 | 1 | no launcher | \\[]
          FLOTILLA_RANK=1 FLOTILLA_SIZE=2 RANK=3 WORLD_SIZE=8                     | 1 | 2 | FLOTILLA_RANK | \\[]
          RANK=3 WORLD_SIZE=8 MASTER_ADDR=n1 MASTER_PORT=29500 SLURM_PROCID=1 SLURM_STEP_NUM_TASKS=2 | 3 | 8 | torchrun | .n1:22500.
          RANK=3 WORLD_SIZE=8 MASTER_ADDR=::1 MASTER_PORT=5 FLOTILLA_RENDEZVOUS=[::1]:7 | 3 | 8 | torchrun | ..::1.:7.
          OMPI_COMM_WORLD_RANK=1 OMPI_COMM_WORLD_SIZE=4 OMPI_COMM_WORLD_LOCAL_SIZE=2 | 1 | 4 | Open MPI | \\[]
          OMPI_COMM_WORLD_RANK=1 OMPI_COMM_WORLD_SIZE=4 OMPI_COMM_WORLD_LOCAL_SIZE=4 | 1 | 4 | Open MPI | .127.0.0.1:2\\d{4}.
          PMI_RANK=2 PMI_SIZE=3                                                   | 2 | 3 | MPICH | \\[]
          SLURM_PROCID=0 SLURM_NTASKS=8 SLURM_JOB_ID=5                            | 0 | 1 | no launcher | \\[]
          SLURM_PROCID=2 SLURM_STEP_NUM_TASKS=4 SLURM_STEP_NODELIST=n[009-011],m5 PMI_RANK=2 PMI_SIZE=4 | 2 | 4 | SLURM | .n009:2\\d{4}.
          SLURM_PROCID=2 SLURM_STEP_NUM_TASKS=4 SLURM_STEP_NODELIST=r[1-2]n[07,09]-ib,m5 | 2 | 4 | SLURM | .r1n07-ib:2\\d{4}.
          JOB_COMPLETION_INDEX=2 FLOTILLA_SIZE=3 HOSTNAME=train-2                 | 2 | 3 | Kubernetes | .train-0.train:29400.
          TF_CONFIG={"cluster":{"worker":["w:1","w:2"],"chief":["c:3"]},"task":{"type":"worker","index":"1"}} | 2 | 3 | TF_CONFIG | .c:3.
          TF_CONFIG={"cluster":{"worker":["w:1"],"master":["m:3"]},"task":{"type":"master","index":0}} | 0 | 2 | TF_CONFIG | .m:3.
          TF_CONFIG={"cluster":{"worker":["w:1"],"master":["m:3"]},"task":{"type":"worker","index":0}} | 1 | 2 | TF_CONFIG | .m:3.
          TF_CONFIG={"sparseCluster":{"worker":{"2":"w:1"}},"task":{"type":"worker","index":2}} FLOTILLA_SIZE=3 | 2 | 3 | TF_CONFIG | \\[]
          TF_CONFIG={"environment":"cloud"} | 0 | 1 | no launcher | \\[]
          TF_CONFIG={"cluster":{"worker":["w:1","w:2"]},"task":{"type":"evaluator","index":0}} | 0 | 1 | TF_CONFIG | \\[]
          """)
  void rankAndSizeComeFromOneSource(
      String variables, int rank, int size, String source, String rendezvous) {
    Settings settings = read(variables);
    assertThat(List.of(settings.rank(), settings.size())).containsExactly(rank, size);
    assertThat(settings.source()).contains(source);
    assertThat(settings.rendezvous().toString()).matches(rendezvous);
  }

  @Test
  void codeComesBeforeTheEnvironmentAndTheSecretIsNeverPrinted() {
    Settings settings =
        Settings.of(
            Map.of(Setting.TIMEOUT, "1.5s"),
            Map.of("FLOTILLA_TIMEOUT", "1h", "FLOTILLA_SECRET", "hunter2", "FLOTILLA_PORTS", " "));
    assertThat(settings.timeout()).hasMillis(1500);
    assertThat(settings.joinTimeout()).hasSeconds(9);
    assertThat(settings.toString()).doesNotContain("hunter2");
  }

  @ParameterizedTest
  @ValueSource(strings = {"WORLD_SIZE=7", "PMIX_RANK=7", "SLURM_NTASKS=7", "SM_HOSTS=a,b"})
  void aLauncherThatIsNotUnderstoodIsNamedUnlessOneWorkerIsWanted(String variable) {
    assertThat(Together.logged(() -> read(variable + " FLOTILLA_SIZE=1"))).isEmpty();
    assertThat(Together.logged(() -> read(variable)))
        .contains(variable.replace("=", " is "), "trains alone");
  }

  private static Settings read(String variables) {
    return Settings.of(
        Map.of(),
        Splitter.on(' ').withKeyValueSeparator(Splitter.on('=').limit(2)).split(variables));
  }
}
