# A deployment for a Prefect process worker. From this folder, with PREFECT_API_URL set:
#
#   prefect worker start --pool crossfoot --type process --install-policy never &
#   CROSSFOOT_SPEC=/srv/crossfoot/survey.toml prefect --no-prompt deploy --all
#
# The worker makes its pool. It needs Crossfoot installed, and the survey's files at the same path.
name: crossfoot

pull:
  - prefect.deployments.steps.set_working_directory:
      directory: .

deployments:
  - name: nightly
    entrypoint: crossfoot.flows.release.release
    parameters:
      spec: "{{ $CROSSFOOT_SPEC }}"
    schedules:
      - cron: "0 2 * * *"
        timezone: UTC
    concurrency_limit: 1
    work_pool:
      name: crossfoot
      job_variables:
        env:
          DO_NOT_TRACK: "1"
          PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY: "false"
