"""Have Prefect call a webhook when a run fails or crashes, and when a release is published or waits for approval.

    PREFECT_API_URL=http://127.0.0.1:4200/api python notify.py https://chat.example/hooks/123

Running it again changes the address, and adds nothing. A message never quotes a respondent's answers.
"""

import sys

from crossfoot.flows.watch import keep_one  # first, since it switches Prefect's telemetry off

# isort: split
from prefect.automations import AutomationCore, EventTrigger, SendNotification
from prefect.blocks.notifications import CustomWebhookNotificationBlock

NAME = "crossfoot-failures"


def notify(url: str) -> None:
    webhook = CustomWebhookNotificationBlock(name=NAME, url=url, json_data={"text": "{{subject}}\n{{body}}"})
    block = webhook.save(NAME, overwrite=True)
    failures = EventTrigger(
        expect={"prefect.flow-run.Failed", "prefect.flow-run.Crashed"},
        match_related={"prefect.resource.role": "flow", "prefect.resource.name": "crossfoot"},
    )
    releases = EventTrigger(expect={f"crossfoot.release.{news}" for news in ("published", "warned", "waiting")})
    alerts = {
        NAME: (failures, "{{ flow_run.name }}: {{ flow_run.state.name }}", "{{ flow_run.state.message }}"),
        "crossfoot-releases": (releases, "{{ flow_run.name }}: {{ event.event }}", "{{ event.payload.message }}"),
    }
    for name, (trigger, subject, body) in alerts.items():
        action = SendNotification(block_document_id=block, subject=subject, body=body)
        keep_one(AutomationCore(name=name, trigger=trigger, actions=[action]))


if __name__ == "__main__":
    notify(sys.argv[1])
