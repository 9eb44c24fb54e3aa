"""Have Prefect call a webhook whenever a run fails or crashes.

    PREFECT_API_URL=http://127.0.0.1:4200/api python notify.py https://chat.example/hooks/123

The message holds the run's name and Crossfoot's refusal, which never quotes a respondent's answers.
"""

import sys

from prefect.automations import Automation, EventTrigger, SendNotification
from prefect.blocks.notifications import CustomWebhookNotificationBlock

NAME = "crossfoot-failures"


def notify_of_failures(url: str) -> None:
    webhook = CustomWebhookNotificationBlock(name=NAME, url=url, json_data={"text": "{{subject}}\n{{body}}"})
    Automation(
        name=NAME,
        trigger=EventTrigger(
            expect={"prefect.flow-run.Failed", "prefect.flow-run.Crashed"},
            match_related={"prefect.resource.role": "flow", "prefect.resource.name": "crossfoot"},
        ),
        actions=[
            SendNotification(
                block_document_id=webhook.save(NAME, overwrite=True),
                subject="{{ flow_run.name }}: {{ flow_run.state.name }}",
                body="{{ flow_run.state.message }}",
            )
        ],
    ).create()


if __name__ == "__main__":
    notify_of_failures(sys.argv[1])
