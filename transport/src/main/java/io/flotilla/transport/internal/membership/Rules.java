package io.flotilla.transport.internal.membership;

/**
 * What every worker of a job must agree on, and the silence that counts as death.
 *
 * @param minWorkers zero if a death fails the job
 */
public record Rules(int size, int minWorkers, long timeoutNs) {
  boolean isElastic() {
    return minWorkers > 0;
  }
}
